"""The user's functions: their keys, their files, and their way to the workers."""
