"""The errors that servobus raises on purpose. Each message is written for the user."""


class ServobusError(Exception):
    """Something failed; the message says what, and what to do next."""


class BadInput(ServobusError):
    """A file or an argument is wrong. Nothing was changed."""


class Refused(ServobusError):
    """A request cannot be carried out as things stand. Nothing moved because of it."""


class BusError(ServobusError):
    """A link or the devices on it do not work."""


class DriveError(ServobusError):
    """A drive refused or failed. `code` is the drive's own, or 0."""

    def __init__(self, message: str, code: int = 0) -> None:
        super().__init__(message)
        self.code = code


def error_named(name: str, message: str) -> ServobusError:
    """The error that another process reported. A kind unknown here is some drive's own."""
    kinds = {kind.__name__: kind for kind in (ServobusError, BadInput, Refused, BusError)}
    return kinds.get(name, DriveError)(message)
