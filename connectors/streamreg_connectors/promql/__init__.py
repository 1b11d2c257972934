"""Prometheus, or a server with its query API, as a source of streams."""
