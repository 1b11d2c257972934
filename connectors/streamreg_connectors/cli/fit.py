"""`streamreg fit`: each stream of some files goes to `streamreg.fit`, and the result is printed."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamreg._frames.reading import Frame, Labels
from streamreg._printing import printable
from streamreg._types import Floats
from streamreg.errors import InputError
from streamreg.estimation.fitting import check_options, fit_quietly
from streamreg.estimation.options import FitOptions
from streamreg.estimation.result import FitResult
from streamreg.models.model import Model
from streamreg_connectors.cli import terminal
from streamreg_connectors.cli.options import Format, ModelOptions, OutputOptions
from streamreg_connectors.cli.paths import check_writable, display_name, opened
from streamreg_connectors.cli.tables import csv_lines
from streamreg_connectors.cli.terminal import Commentary
from streamreg_connectors.compiling import compile_notice
from streamreg_connectors.files.options import ReadOptions
from streamreg_connectors.files.order import ParsedRows, join
from streamreg_connectors.files.reader import Reader
from streamreg_connectors.files.streams import Streams, rows_by_stream
from streamreg_connectors.files.table import listed, quoted
from streamreg_connectors.files.times import to_seconds
from streamreg_connectors.report.history import History


class _Sequence(NamedTuple):
    """One stream of one file."""

    path: str
    stream: str
    columns: list[str]
    input_names: list[Labels]
    rows: ParsedRows
    transformed: Floats
    symbols: list[str]
    zoned: bool

    @property
    def values(self) -> Any:
        """What is fitted. Symbols go as words, so that the model can read another file."""
        if not self.symbols:
            return self.transformed
        words = np.array([*self.symbols, None], dtype=object)
        return words[np.nan_to_num(self.transformed, nan=-1).astype(np.int64)]


def run_fit(
    paths: Sequence[str],
    reading: ReadOptions,
    modelling: ModelOptions,
    output: OutputOptions,
    *,
    start: Model | None,
    model_file: str | None,
    pool: bool,
) -> None:
    check_writable("--report", output.report, paths)
    check_writable("--output", model_file, paths)
    commentary = Commentary(output.quiet)
    inherited = {} if start is None else _shape_of(start)
    options = check_options(**inherited | modelling.arguments)
    symbols = () if options.family == "categorical" else None
    reading = replace(reading, symbols=symbols, transform=modelling.transform or "none")
    reading = reading if start is None else replace(reading, names=start.names)
    histories: list[History] = []
    with compile_notice(commentary.note, commentary.compiling):
        # Short streams are no fault where they are fitted together with others.
        is_alone = len(paths) == 1 and not pool
        sequences = [
            each for path in paths for each in _read(path, reading, modelling, commentary, is_alone)
        ]
        groups: dict[str, list[_Sequence]] = {}
        for sequence in sequences:
            groups.setdefault("pooled" if pool else sequence.stream, []).append(sequence)
        if model_file is not None and len(groups) > 1:
            raise InputError(
                f"--output saves one model, and there are {len(groups):,} streams: "
                f"{listed(list(groups))}; pick one with --value, or give --joint or --pool"
            )
        for done, (name, result) in enumerate(_fit_each(groups, options, start, commentary)):
            if model_file is not None:
                Path(model_file).write_text(result.model.to_json(indent=2) + "\n", "utf-8")
                commentary.note(f"wrote {model_file}")
            terminal.write(_describe(name, result, output.format, done))
            if output.report:
                histories += _histories(groups[name], result, modelling.transform, len(paths) > 1)
    if output.report:
        from streamreg_connectors.report.page import render

        title = "Regimes fitted to " + ", ".join(Path(display_name(path)).name for path in paths)
        page = render(title, histories, live=False, zoned=all(each.zoned for each in sequences))
        Path(output.report).write_text(page, "utf-8")
        commentary.note(f"wrote {output.report}")


def _shape_of(model: Model) -> dict[str, Any]:
    """The arguments that go on with the same kind of model, unless flags say otherwise."""
    shape = {"regimes": model.regimes, "family": model.family}
    if model.family in ("normal", "student"):
        shape |= {"ar": model.lags, "ar_form": getattr(model.emission, "ar_form", "intercept")}
    return shape


def _read(
    path: str, reading: ReadOptions, modelling: ModelOptions, commentary: Commentary, is_alone: bool
) -> Iterator[_Sequence]:
    with opened(path) as source:
        reader = Reader(source, reading, commentary.note, commentary.status)
        streams = Streams(reader, reading.joint)
        observations = join(streams)
    if is_alone and (shortage := streams.shortage()):
        terminal.warn(f"{display_name(path)}: {shortage}")
    for stream, positions in rows_by_stream(observations).items():
        rows = observations.take(positions)
        name = streams.names[stream]
        columns = streams.columns(name)
        transformed = _transform(rows, modelling)
        yield _Sequence(
            path, name, columns, reader.input_names, rows, transformed, reader.symbols, reader.zoned
        )


def _transform(rows: ParsedRows, modelling: ModelOptions) -> Floats:
    if modelling.transform in (None, "none"):
        return rows.values
    from streamreg.live.intake.transforms import transform_series
    from streamreg_connectors.cli.settings import load_config

    config = load_config(None, {}, modelling._replace(arguments={}))
    seconds = None if rows.times is None else to_seconds(rows.times)
    return transform_series(config.transform, rows.values, seconds, config.variance_window)


def _fit_each(
    groups: dict[str, list[_Sequence]],
    options: FitOptions,
    start: Model | None,
    commentary: Commentary,
) -> Iterator[tuple[str, FitResult]]:
    """One stream that cannot be fitted, such as an empty column, does not stop the others."""
    failures = 0
    for done, (name, group) in enumerate(groups.items()):
        share = done / len(groups) if len(groups) > 1 else None
        commentary.status(f"fitting {name}", share, at_once=True)
        values, exog, transition_exog = _arguments(group)
        try:
            result = fit_quietly(
                values, options, exog=exog, transition_exog=transition_exog, start=start
            )
        except InputError as error:
            failures += 1
            if failures == len(groups):
                raise InputError(f"{quoted(name)} cannot be fitted: {error}") from None
            terminal.warn(f"{quoted(name)} cannot be fitted: {error}")
            continue
        for warning in result.warnings:
            commentary.note(f"{quoted(name)}: {warning}")
        yield name, result


def _arguments(group: list[_Sequence]) -> Iterator[Any]:
    """The values, `exog` and `transition_exog` of `fit`, with the names of their columns."""
    tables = [(each.values, each.rows.exog, each.rows.transition_exog) for each in group]
    labels = [(tuple(each.columns), *each.input_names) for each in group]
    for cells, names in zip(zip(*tables, strict=True), zip(*labels, strict=True), strict=True):
        # Pooled columns of different names are not named after the first of them.
        are_alike = len(set(map(frozenset, names))) == 1 or len(names[0]) > 1
        frames = list(map(Frame, cells, names) if are_alike else map(Frame, cells))
        yield None if cells[0] is None else frames[0] if len(frames) == 1 else frames


def _describe(name: str, result: FitResult, format: Format, done: int) -> str:
    if format == "jsonl":
        return json.dumps({"stream": name, **result.to_dict()}, allow_nan=False) + "\n"
    if format == "csv":
        figures = {"loglik": result.loglik, **result.model.parameters()}
        heading = [] if done else [("stream", "parameter", "value")]
        return csv_lines([*heading, *((name, *figure) for figure in figures.items())])
    lines = ([""] if done else []) + [name, *result.summary().splitlines()]
    return "".join(printable(line) + "\n" for line in lines)


def _histories(
    group: list[_Sequence], result: FitResult, transform: str | None, name_files: bool
) -> Iterator[History]:
    ends = np.cumsum([len(sequence.transformed) for sequence in group])
    parts = np.split(result.probabilities, ends[:-1])
    for sequence, probabilities in zip(group, parts, strict=True):
        yield History(
            sequence.stream + (f" in {display_name(sequence.path)}" if name_files else ""),
            sequence.columns,
            sequence.rows.times,
            sequence.rows.values,
            transform or "none",
            None if sequence.transformed is sequence.rows.values else sequence.transformed,
            probabilities.argmax(axis=1),
            np.broadcast_to(np.arange(result.model.regimes), probabilities.shape),
            probabilities,
        )
