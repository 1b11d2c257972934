"""Why the service stops."""

from streamreg.errors import StreamregError


class ServiceError(StreamregError):
    """Something that waiting will not mend. The service logs it and exits with `exit_code`."""

    exit_code = 1


class SetupError(ServiceError):
    """A wrong setting, a missing topic or a refused login."""

    exit_code = 2


class DamagedStateError(ServiceError):
    """Saved state that is missing or fails its checksum."""


class NotYetError(Exception):
    """The records cannot be decoded until another server is back. None of them has been used."""

    def __init__(self, message: str = "", retry_after: float = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after
        """The seconds for which the server asked to be left alone."""


def check_version(what: str, found: int, known: int) -> None:
    """Refuse a stored format from a later release, rather than overwrite it."""
    if not 1 <= found <= known:
        raise ServiceError(
            f"{what} has format version {found}, and this release reads up to {known}:"
            " run the streamreg that wrote it"
        )
