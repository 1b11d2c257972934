"""The settings of `detect --prometheus`: the service's, but only those that decide its alerts."""

from typing import Any

from pydantic import ValidationError
from pydantic_settings import SettingsError
from typer import BadParameter

from streamreg.errors import InputError
from streamreg.live.config import Config
from streamreg_connectors.cli.options import ModelOptions, ServerOptions
from streamreg_connectors.cli.paths import naming
from streamreg_connectors.cli.settings import detector_table, flagged, read_document
from streamreg_connectors.processing.settings import ServiceSettings, Variables, faults_in, overlay
from streamreg_connectors.processing.tables import SettingsTable
from streamreg_connectors.promql.settings import PrometheusSettings


class _Tables(SettingsTable):
    """The others may name files and libraries that only the service's machine has."""

    prometheus: PrometheusSettings
    detector: Config


def load_server_settings(
    path: str | None, server: ServerOptions, flags: dict[str, Any], modelling: ModelOptions
) -> tuple[PrometheusSettings, list[Config]]:
    """The server's settings, and the detector's for each query. A flag wins over a query's own."""
    try:
        tables = _Tables(**_tables(path, server))
    except ValidationError as error:
        raise InputError(f"wrong settings: {faults_in(error)}") from None
    settings, configs = tables.prometheus, []
    if server.step is not None:
        queries = tuple(each.model_copy(update={"step": None}) for each in settings.queries)
        settings = settings.model_copy(update={"queries": queries})
    for name in settings.resolved:
        try:
            own = settings.config_for(name, tables.detector)
        except ValidationError as error:
            raise InputError(f"wrong settings: the query {name}: {faults_in(error)}") from None
        configs.append(flagged(own.model_dump(), flags, modelling))
    return settings, configs


def _tables(path: str | None, server: ServerOptions) -> dict[str, Any]:
    tables: dict[str, Any] = {"prometheus": {}, "detector": {}}
    if path is not None:
        document = read_document(path)
        with naming(path):
            tables["detector"] = detector_table(document)
            if stray := document.keys() - {*ServiceSettings.model_fields, *Config.model_fields}:
                raise InputError(f"{min(stray)} is not a setting")
        tables["prometheus"] = document.get("prometheus", {})
    try:
        variables = Variables(ServiceSettings)()
    except SettingsError as error:
        raise InputError(f"a STREAMREG_* variable for a table must hold JSON: {error}") from None
    tables = overlay(tables, {name: variables.get(name) for name in tables})
    given = {"url": server.url, "queries": server.queries or None, "step": server.step}
    tables = overlay(tables, {"prometheus": given})
    table = tables["prometheus"]
    if isinstance(table, dict):
        if "url" not in table:
            server.refuse("needs a server: give --prometheus URL")
            raise BadParameter("give a FILE, or --prometheus URL and --query")
        if not table.get("queries"):
            raise BadParameter("a server needs a query, as --query 'node_load1'")
    return tables
