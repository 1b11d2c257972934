"""What a sender needs of a server that takes pages."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

from streamreg_connectors.http_client import Client, Reply
from streamreg_connectors.paging.messages import PageMessage, Seen

SEVERITY = {"severity": "warning"}
REFUSALS = (400, 413, 422)
"""The statuses that blame what was sent, so that to send it again would not help."""


class Receiver(ABC):
    batch = 1
    """The most messages in a request."""
    holds_pages = False
    """Whether it keeps a page while that fires, and so may lose one."""

    def __init__(self, client: Client) -> None:
        self.client = client

    @abstractmethod
    def post(self, messages: Sequence[PageMessage], seen: Mapping[str, Seen]) -> Reply:
        """Raises as `Client.request` does."""

    def due(self, message: PageMessage, seen: Mapping[str, Seen]) -> float:
        """The time before which a message had better wait."""
        return 0.0

    def refuses_everything(self) -> bool:
        """Whether a refusal is known to be no fault of the pages."""
        return False
