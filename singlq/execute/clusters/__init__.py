"""Starting and minding Dask: local workers, batch systems and managed clusters."""
