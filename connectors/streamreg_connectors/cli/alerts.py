"""Alerts on standard output, in each format."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime

from streamreg._printing import printable
from streamreg.live.alert import Alert, Time
from streamreg_connectors.cli import terminal
from streamreg_connectors.cli.inputs import Input
from streamreg_connectors.cli.options import Format
from streamreg_connectors.cli.tables import csv_lines
from streamreg_connectors.report.changes import Change, describe
from streamreg_connectors.report.clock import TimeWriter
from streamreg_connectors.report.listing import LONG, listing

_CSV_COLUMNS = (
    *("id", "stream", "kind", "index", "time", "change_index", "change_time", "previous", "regime"),
    *("probability", "before_level", "before_spread", "after_level", "after_spread"),
    *("model_version", "before_slope", "after_slope"),
    *("change", "direction", "expected", "observed", "columns"),
)
# Keeps the memory of a run from growing with the input.
_MOST_WAITING = 50_000


class AlertPrinter:
    """Prints alerts as they come, except that a list of streams waits for the input's end.

    One stream's change may be found long after another's that began with it. A pipe may never
    end, so there only the alerts that come together are listed together.
    """

    def __init__(
        self, format: Format, input: Input, clock: TimeWriter, *, with_regimes: bool
    ) -> None:
        self._format, self._input, self._clock = format, input, clock
        self._with_regimes = with_regimes
        if format == "wide":
            # The other formats need not wait for rich.
            from streamreg_connectors.cli.wide import WideTable

            self._wide = WideTable(input.names, input.widest_name, clock)
        self._waiting: list[Change] = []
        self._has_begun = False
        self.has_shortened = False

    def print(self, alerts: Sequence[Alert]) -> None:
        if self._clock.zoned:
            alerts = list(map(_in_utc, alerts))
        text = ""
        if self._format == "jsonl":
            text = "".join(self._named(alert).to_json() + "\n" for alert in alerts)
        elif self._format == "csv":
            heading = [] if self._has_begun else [_CSV_COLUMNS]
            text = csv_lines([*heading, *(_csv_row(self._named(alert)) for alert in alerts)])
        elif self._format == "wide":
            text = "".join(map(self._wide.row, alerts))
        elif not self._input.are_several:
            text = "".join(map(self._line, alerts))
        else:
            self._waiting += map(self._change, alerts)
            if not self._input.is_finite or len(self._waiting) >= _MOST_WAITING:
                self.flush()
        self._has_begun = True
        if text:
            terminal.write(text)

    def flush(self) -> None:
        """List the changes that are waiting."""
        changes, self._waiting = self._waiting, []
        short = len(changes) > LONG and len(self._input.names) > 1
        lines, told = [], 0
        for heading, members, rest in listing(changes, self._clock, short=short):
            texts = [line.text for line in members] + [rest] * bool(rest)
            lines += [heading, *(f"    {text}" for text in texts)] if heading else texts
            told += len(members)
        self.has_shortened |= told < len(changes)
        if lines:
            terminal.write("".join(printable(line) + "\n" for line in lines))

    def _change(self, alert: Alert) -> Change:
        return describe(alert, self._input.subject(alert.stream))

    def _line(self, alert: Alert) -> str:
        line = self._change(alert).line(self._clock)
        if self._with_regimes:
            line += f" ({'new' if alert.kind == 'new_regime' else 'back in'} regime {alert.regime})"
        return printable(line) + "\n"

    def _named(self, alert: Alert) -> Alert:
        if not alert.columns:
            return alert
        names = self._input.subject(alert.stream).columns
        return replace(alert, columns=tuple(names[int(place)] for place in alert.columns))


def _in_utc(alert: Alert) -> Alert:
    """numpy's times have no zone, so the detector's have none either."""

    def zoned(time: Time | None) -> Time | None:
        return time.replace(tzinfo=UTC) if isinstance(time, datetime) else time

    return replace(alert, time=zoned(alert.time), change_time=zoned(alert.change_time))


def _csv_row(alert: Alert) -> list[object]:
    fields = alert.to_dict()
    for side in ("before", "after"):
        fields |= {f"{side}_{part}": value for part, value in fields[side].items()}
    fields["columns"] = json.dumps(alert.columns, ensure_ascii=False) if alert.columns else ""
    return [fields[name] for name in _CSV_COLUMNS]
