"""The commands, their own flags and their help."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import streamreg
from streamreg_connectors.cli.flags import (
    model_flags,
    output_flags,
    reading_flags,
    refuse_reading_flags,
    server_flags,
    switch,
    text_flag,
    with_flags,
)
from streamreg_connectors.cli.options import ModelOptions, OutputOptions, ServerOptions
from streamreg_connectors.files.options import ReadOptions

# Plain help: drawing it with rich would take most of the time that `--help` is allowed.
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)

_FILE_HELP = "CSV, TSV, JSON, JSON Lines, Parquet or xlsx, compressed or not; - for standard input."


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"streamreg {streamreg.__version__}")
        raise typer.Exit


@app.callback()
def _streamreg(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Say which regime each stream is in, and when that changed."""


@app.command()
@with_flags(output=output_flags)
def demo(output: OutputOptions) -> None:
    """Find the volatility regimes in 32 years of oil prices."""
    from streamreg_connectors.cli.demo import run_demo

    run_demo(output)


@app.command()
@with_flags(server=server_flags, reading=reading_flags, modelling=model_flags, output=output_flags)
def detect(
    file: Annotated[str | None, typer.Argument(metavar="FILE", help=_FILE_HELP)] = None,
    *,
    output: OutputOptions,
    server: ServerOptions,
    reading: ReadOptions,
    false_alert_rate: Annotated[
        float | None, text_flag("RATE", "The most false alerts per observation, as 1e-5.")
    ] = None,
    min_duration: Annotated[
        int | None, text_flag("N", "The fewest observations that count as a regime.")
    ] = None,
    season: Annotated[
        str | None, text_flag("LENGTH", "The cycle: auto (default), none, N rows, or as 1d.")
    ] = None,
    min_change: Annotated[
        str | None, text_flag("SIZE", "The smallest change to tell: as 5%, or in the data's units.")
    ] = None,
    direction: Annotated[
        Literal["up", "down", "both"] | None,
        typer.Option(help="Tell only changes that go this way."),
    ] = None,
    ignore: Annotated[
        list[str] | None, text_flag("PATTERN", "Streams to leave out, as 'go_*'; repeatable.")
    ] = None,
    config: Annotated[
        str | None, text_flag("FILE", "A TOML file of settings; flags take precedence.")
    ] = None,
    model: Annotated[
        str | None, text_flag("FILE", "Start each stream from a model that fit saved.")
    ] = None,
    pin: Annotated[bool, switch("--pin", "Keep that model: no refits, no new regimes.")] = False,
    modelling: ModelOptions,
) -> None:
    """Print an alert at each change of regime in a file, a pipe or a Prometheus."""
    if pin and model is None:
        raise typer.BadParameter("--pin needs --model FILE")
    if file is None:
        refuse_reading_flags(reading)
    else:
        server.refuse("is for a server, and cannot go with a FILE")
    from streamreg_connectors.cli.detect import detect_in_file
    from streamreg_connectors.cli.feeding import SavedStart
    from streamreg_connectors.cli.paths import check_writable, load_model
    from streamreg_connectors.cli.settings import load_config

    flags = {
        "false_alert_rate": false_alert_rate,
        "min_duration": min_duration,
        "season": season,
        "min_change": min_change,
        "direction": direction,
        "ignore": ignore or None,
    }
    if file is None:
        from streamreg_connectors.cli.server import detect_on_server
        from streamreg_connectors.cli.server_settings import load_server_settings

        check_writable("--report", output.report, filter(None, (config, model)))
        prometheus, configs = load_server_settings(config, server, flags, modelling)
        start = None if model is None else SavedStart(load_model(model), pin)
        detect_on_server(prometheus, configs, server, output, start)
        return
    # The built-in model takes no inputs, so they call for one that does.
    needs_model = model is None and bool(reading.exog or reading.transition_exog)
    settings = load_config(config, flags, modelling, needs_model)
    start = None if model is None else SavedStart(load_model(model), pin)
    detect_in_file(file, reading, settings, output, start)


@app.command()
@with_flags(reading=reading_flags, modelling=model_flags, output=output_flags)
def fit(
    files: Annotated[list[str], typer.Argument(metavar="FILE...", help=_FILE_HELP)],
    *,
    model_file: Annotated[
        str | None, text_flag("MODEL.json", "Save the model, for detect --model.", "--output")
    ] = None,
    model: Annotated[str | None, text_flag("FILE", "Go on from a saved model.")] = None,
    pool: Annotated[bool, switch("--pool", "Fit one model to all the streams.")] = False,
    output: OutputOptions,
    modelling: ModelOptions,
    reading: ReadOptions,
) -> None:
    """Estimate a regime-switching model of each stream."""
    from streamreg_connectors.cli.fit import run_fit
    from streamreg_connectors.cli.paths import load_model

    start = None if model is None else load_model(model)
    run_fit(files, reading, modelling, output, start=start, model_file=model_file, pool=pool)


@app.command()
def serve(
    config: Annotated[
        Path | None, text_flag("FILE", "A TOML file of settings.", envvar="STREAMREG_CONFIG")
    ] = None,
    input: Annotated[
        Path | None, text_flag("FILE", "Follow a growing file of lines, not standard input.")
    ] = None,
    state: Annotated[Path | None, text_flag("DIR", "Where to keep state with no broker.")] = None,
    brokers: Annotated[str | None, text_flag("HOST:PORT,...", "The Kafka brokers.")] = None,
    topic: Annotated[list[str] | None, text_flag("NAME", "A topic to read; repeatable.")] = None,
    past: Annotated[
        Literal["tell", "learn"] | None,
        typer.Option(help="At a first start, alert on the records already there, or only learn."),
    ] = None,
    prometheus: Annotated[str | None, text_flag("URL", "A Prometheus to read.")] = None,
    query: Annotated[list[str] | None, text_flag("PROMQL", "What to watch; repeatable.")] = None,
    step: Annotated[
        str | None, text_flag("DURATION", "The time between readings; 1m by default.")
    ] = None,
    history: Annotated[
        str | None, text_flag("DURATION", "How much of the past to learn from; 3w by default.")
    ] = None,
    alertmanager: Annotated[
        list[str] | None, text_flag("URL", "An Alertmanager to push pages to; repeatable.")
    ] = None,
    webhook: Annotated[str | None, text_flag("URL", "A webhook to post pages to.")] = None,
    host: Annotated[
        str | None, text_flag("ADDRESS", "Where to serve metrics and the live page.")
    ] = None,
    port: Annotated[int | None, text_flag("N", "Their port.")] = None,
    check: Annotated[bool, switch("--check", "Check the settings and exit.")] = False,
    preview: Annotated[
        bool, switch("--preview", "Show the streams in a few records, and change nothing.")
    ] = False,
) -> None:
    """Run as a service on Prometheus, Kafka or lines of text, and page on changes."""
    from streamreg_connectors import service

    code = service.serve(
        config,
        input_path=input,
        state_directory=state,
        brokers=brokers,
        topics=topic or (),
        host=host,
        port=port,
        check=check,
        preview=preview,
        prometheus=prometheus,
        queries=query or (),
        step=step,
        history=history,
        past=past,
        alertmanager=alertmanager or (),
        webhook=webhook,
    )
    raise typer.Exit(code)
