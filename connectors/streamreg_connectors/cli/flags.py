"""Flags that several commands share, each declared once."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Annotated, Any, Literal

from typer import BadParameter, Option

from streamreg_connectors.cli.options import Format, ModelOptions, OutputOptions, ServerOptions
from streamreg_connectors.files.options import DateOrder, ReadOptions, RowOrder

Transform = Literal["none", "diff", "log", "log_return", "rate", "log_realized_variance"]


def text_flag(metavar: str, help: str, *names: str, **settings: Any) -> Any:
    return Option(*names, metavar=metavar, help=help, show_default=False, **settings)


def switch(name: str, help: str) -> Any:
    return Option(name, help=help)


def with_flags(**groups: Callable[..., object]) -> Callable[[Callable[..., None]], Any]:
    """Give a command the flags of each group, and the group's result as the named argument."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}

        @wraps(command)
        def expanded(**flags: Any) -> None:
            for name, group in groups.items():
                flags[name] = group(**{flag: flags.pop(flag) for flag in members[name]})
            command(**flags)

        parameters = [
            member.replace(kind=member.KEYWORD_ONLY)
            for name, parameter in inspect.signature(command).parameters.items()
            for member in (members[name].values() if name in groups else [parameter])
        ]
        expanded.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        expanded.__annotations__ = {member.name: member.annotation for member in parameters}
        return expanded

    return decorate


def reading_flags(
    value: Annotated[
        list[str] | None, text_flag("COL", "A column to watch; repeat for more. Default: all.")
    ] = None,
    time: Annotated[
        list[str] | None, text_flag("COL", "The time column; twice for a date and a time of day.")
    ] = None,
    key: Annotated[
        list[str] | None, text_flag("COL", "The column that names each row's stream; repeatable.")
    ] = None,
    joint: Annotated[bool, switch("--joint", "Take the value columns as one vector.")] = False,
    no_time: Annotated[bool, switch("--no-time", "Use no time column.")] = False,
    no_key: Annotated[bool, switch("--no-key", "Use no key column.")] = False,
    exog: Annotated[
        list[str] | None, text_flag("COL", "A column that the values regress on; repeatable.")
    ] = None,
    transition_exog: Annotated[
        list[str] | None, text_flag("COL", "A column that drives the transitions; repeatable.")
    ] = None,
    missing: Annotated[
        list[str] | None, text_flag("TEXT", "A cell that means missing, as -99.99; repeatable.")
    ] = None,
    dates: Annotated[DateOrder | None, Option(help="How to read 01/02/2024.")] = None,
    time_format: Annotated[
        str | None, text_flag("FORMAT", "date, s, ms, us, ns, excel, number, or as '%d %m %Y'.")
    ] = None,
    order: Annotated[RowOrder, Option(help="Keep the file's order, or sort by time.")] = "auto",
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None,
    delimiter: Annotated[
        str | None, text_flag("CHAR", "What separates cells: a character, tab or space.")
    ] = None,
    encoding: Annotated[str | None, text_flag("NAME", "The text encoding, as cp1250.")] = None,
    header: Annotated[
        int | None, text_flag("LINE", "The line of the column names; 0 for none.", min=0)
    ] = None,
    table: Annotated[int, text_flag("N", "Which of a file's several tables.", min=1)] = 1,
    sheet: Annotated[str | None, text_flag("NAME", "Which sheet of a workbook.")] = None,
) -> ReadOptions:
    for name, given, refused in (("time", time, no_time), ("key", key, no_key)):
        if given and refused:
            raise BadParameter(f"give --{name} or --no-{name}, not both")
    return ReadOptions(
        value=tuple(value or ()),
        time=tuple(time or ()),
        key=tuple(key or ()),
        exog=tuple(exog or ()),
        transition_exog=tuple(transition_exog or ()),
        no_time=no_time,
        no_key=no_key,
        joint=joint,
        missing=tuple(missing or ()),
        dates=dates,
        time_format=time_format,
        order=order,
        decimal=decimal,
        delimiter=delimiter,
        encoding=encoding,
        header=header,
        table=table,
        sheet=sheet,
    )


def refuse_reading_flags(reading: ReadOptions) -> None:
    for field in fields(reading):
        if getattr(reading, field.name) != field.default:
            raise BadParameter(f"--{field.name.replace('_', '-')} needs a FILE to read")


def server_flags(
    prometheus: Annotated[
        str | None, text_flag("URL", "A Prometheus to read, in place of FILE.")
    ] = None,
    query: Annotated[list[str] | None, text_flag("PROMQL", "What to read; repeatable.")] = None,
    since: Annotated[
        str | None, text_flag("WHEN", "From 7d ago, a time or epoch seconds; 3w by default.")
    ] = None,
    until: Annotated[str | None, text_flag("WHEN", "Up to then; the present by default.")] = None,
    step: Annotated[
        str | None, text_flag("DURATION", "The time between readings; 1m by default.")
    ] = None,
) -> ServerOptions:
    return ServerOptions(prometheus, tuple(query or ()), since, until, step)


def count_or_auto(flag: str, text: str | None) -> int | str | None:
    if text is None or text == "auto":
        return text
    if not text.isdecimal() or len(text) > 6:
        raise BadParameter(f"{text!r} is not a whole number or 'auto'", param_hint=f"'{flag}'")
    return int(text)


def model_flags(
    transform: Annotated[
        Transform | None, text_flag("NAME", "diff, log, log_return, rate or log_realized_variance.")
    ] = None,
    variance_window: Annotated[
        int | None, text_flag("N", "How many returns log_realized_variance sums.")
    ] = None,
    regimes: Annotated[str | None, text_flag("N|auto", "The number of regimes.")] = None,
    method: Annotated[
        Literal["em", "vi", "gibbs", "spectral"] | None, Option(help="The estimator.")
    ] = None,
    family: Annotated[
        Literal["normal", "student", "categorical", "step"] | None,
        text_flag("NAME", "The emission family: normal, student, categorical or step."),
    ] = None,
    ar: Annotated[str | None, text_flag("P", "The autoregressive order.")] = None,
    ar_form: Annotated[
        Literal["mean", "intercept"] | None, Option(help="Hamilton's form, or the intercept form.")
    ] = None,
    switching: Annotated[
        list[str] | None, text_flag("PART,...", "What differs by regime, as mean,variance,ar.")
    ] = None,
    restrict: Annotated[
        str | None, text_flag("NAME", "A restriction on the means, as bear-bull.")
    ] = None,
    seed: Annotated[int | None, text_flag("N", "The seed of random starts and draws.")] = None,
    option: Annotated[
        list[str] | None, text_flag("NAME=VALUE", "Any other argument of fit(); repeatable.")
    ] = None,
) -> ModelOptions:
    arguments = {
        "regimes": count_or_auto("--regimes", regimes),
        "method": method,
        "family": family,
        "ar": count_or_auto("--ar", ar),
        "ar_form": ar_form,
        "switching": switching and [part.strip() for part in ",".join(switching).split(",")],
        "restrict": restrict,
        "seed": seed,
    }
    given = {name: value for name, value in arguments.items() if value not in (None, [])}
    return ModelOptions(transform, variance_window, given | dict(map(_argument, option or ())))


def _argument(text: str) -> tuple[str, Any]:
    import json

    name, equals, value = text.partition("=")
    if not equals:
        raise BadParameter(f"{text!r} is not NAME=VALUE", param_hint="'--option'")
    name = name.strip().replace("-", "_")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value


def output_flags(
    format: Annotated[
        Format | None, Option(help="Default: table on a terminal, jsonl in a pipe.")
    ] = None,
    report: Annotated[
        str | None, text_flag("OUT.html", "Also write a page of charts that works offline.")
    ] = None,
    quiet: Annotated[bool, switch("--quiet", "No notes or progress on standard error.")] = False,
) -> OutputOptions:
    return OutputOptions(format, report, quiet)
