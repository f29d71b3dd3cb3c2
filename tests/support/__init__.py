"""Studies, commands and real servers for the tests of the pipeline."""
