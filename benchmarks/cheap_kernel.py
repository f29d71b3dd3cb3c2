"""A Dask preload that makes points free, so that what is measured is the pipeline around them."""

import singlq.compute.batch


class FreeDraw:
    """Makes up an angle of about δ, with a wrong structure above tol."""

    def __init__(self, family, noise, n, seed):
        self._factor = n**0.5 * (1 + seed * 0.618034 % 1)

    def measure(self, method, delta, tol):
        return min(1.5, delta * self._factor), 3 if delta < tol else 1, 3, 3, 3, 1e3, 1e9


def dask_setup(worker) -> None:
    singlq.compute.batch.Draw = FreeDraw
