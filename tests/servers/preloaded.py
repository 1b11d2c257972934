"""What each forked worker inherits."""

from importlib import import_module

from streamreg_connectors.processing.warming import warm_up

for module in (
    "cli.commands",
    "kafka.connection",
    "prometheus.server",
    "service.local",
    "service.queries",
):
    import_module(f"streamreg_connectors.{module}")
warm_up()
