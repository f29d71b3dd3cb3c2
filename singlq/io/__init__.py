"""Problem files: one small reader a format, and one place that makes a problem of their names."""
