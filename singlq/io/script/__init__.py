"""MATLAB's language, as far as it writes matrices. It is parsed, and never run."""
