"""What the Snakemake rules do, and how the workflow knows what is up to date."""
