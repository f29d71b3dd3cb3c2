"""The stages of a study, and the two ways to run them: by Snakemake, and from Python."""
