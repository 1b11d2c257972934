"""The errors that streamreg raises on purpose. Each message names the cause."""


class StreamregError(Exception):
    """Base of every error below."""


class InputError(StreamregError, ValueError):
    """Data or an argument that cannot be used. Nothing was changed.

    `stream` is the key and `row` the position in the batch, where they are known.
    """

    def __init__(self, message: str, stream: str | None = None, row: int | None = None) -> None:
        super().__init__(message)
        self.stream = stream
        self.row = row


class LimitError(InputError):
    """Input past a stated limit, such as the number of streams or the length of a key."""


class SnapshotError(StreamregError, ValueError):
    """A snapshot that is damaged, or was written by a newer release."""
