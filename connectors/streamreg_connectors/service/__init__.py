"""`streamreg serve`: records in, alerts out, from Kafka or from JSON Lines."""

from streamreg_connectors.service.main import serve

__all__ = ["serve"]
