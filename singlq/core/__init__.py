"""The mathematics: numpy and scipy only, no files and no Dask."""
