"""What a worker does with one tile. It knows no Dask."""
