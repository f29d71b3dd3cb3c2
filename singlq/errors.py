"""What singlq raises and warns with."""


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


class ManyArcsWarning(UserWarning):
    """More than one arc meets the conditions, and one of them was chosen."""
