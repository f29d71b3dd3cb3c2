"""How points are run: the kernel, batches, the cluster and progress."""
