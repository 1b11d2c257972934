"""The metrics and health checks of the service."""
