"""The Snakefile is a command too: its rules, its handlers, and how `singlq run` starts it."""
