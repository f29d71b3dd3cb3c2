"""What is kept: cache blocks, datasets, storage and upkeep."""
