"""From datasets to fits, tables, figures and the report."""
