"""What singlq raises and warns with."""

import warnings


class SinglqError(Exception):
    """A failure that the user can put right. The command line prints it without a traceback."""


class InputError(SinglqError, ValueError):
    """A matrix, file, study or argument that cannot be used."""


class UnreliableWarning(UserWarning):
    """The data or double precision do not settle the answer."""


class NoArcError(SinglqError, ValueError):
    """No singular arc passes through the given states. `distance` is to the nearest that do."""

    def __init__(self, message: str, distance: float):
        super().__init__(message, distance)
        self.distance = distance

    def __str__(self) -> str:
        return str(self.args[0])


class NoLeastCostError(SinglqError, ValueError):
    """The plant is not stabilisable, or the cost is unbounded below. The message says which."""


class ManyArcsWarning(UserWarning):
    """More than one arc meets the conditions, and one of them was chosen."""


def warn_unreliable(doubt: str, stacklevel: int = 3) -> None:
    warnings.warn(f"the result is unreliable: {doubt}", UnreliableWarning, stacklevel=stacklevel)
