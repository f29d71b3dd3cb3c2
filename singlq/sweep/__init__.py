"""From a study file to datasets: the grid, its execution on Dask, the cache and the stores."""
