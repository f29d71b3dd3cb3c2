"""The answers for a table of cases or a sample as a whole."""
