"""What to run: the study file, its schema and its grid."""
