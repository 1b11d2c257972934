"""Feeding checked rows to the kernels, and acting on what they report: alerts, refits and swaps."""

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live import engine
from streamreg.live.alert import Alert
from streamreg.live.cycles import keeper
from streamreg.live.intake.batch import Batch, TimeKind, as_time
from streamreg.live.refit import builtin, schedule
from streamreg.live.refit.workers import Job, Workers, logger
from streamreg.live.state.bank import NO_ROWS, Bank, compiled_advance
from streamreg.live.state.registry import ROW_BITS, ROW_MASK, Registry
from streamreg.live.telling import choice
from streamreg.live.views import Outcome, Refit

_GUIDED_ROWS = 1024
"""A guide filters this many rows ahead. What lies past a swap has to be filtered again."""
_MOST_WAITING = 256
"""Each refit in the queue holds a copy of its stream. Past this many, the caller helps out."""


@dataclass
class BatchOutput:
    """What a batch produced. Alerts and refits are listed with their rows in it."""

    time_kind: TimeKind = "number"
    alerts: list[tuple[int, Alert]] = field(default_factory=list)
    refits: list[tuple[int, Refit]] = field(default_factory=list)
    trace: Floats | None = None
    values: Floats | None = None


class Runner:
    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self.workers = Workers(registry.config.threads)
        self.outcomes: Counter[Outcome] = Counter()
        self.refit_seconds = 0.0
        self.swap_waits = self.held_back = 0
        self._asked: list[Job] = []

    def run(self, batch: Batch, handles: Ints, first: int, output: BatchOutput) -> None:
        """Feed `batch`, whose rows are those of the output from `first` on, to known streams."""
        banks, numbers = self.registry.banks, handles >> ROW_BITS
        places = np.arange(first, first + len(handles))
        if 0 <= numbers.min() == numbers.max():
            self._run_bank(banks[numbers[0]], handles & ROW_MASK, batch, places, output)
        else:
            for number in np.unique(numbers[numbers >= 0]):
                rows = np.flatnonzero(numbers == number)
                self._run_bank(
                    banks[number], handles[rows] & ROW_MASK, batch.take(rows), places[rows], output
                )
        self.start_refits()

    def start_refits(self) -> None:
        """Hand the refits that were asked for to the workers, all at once."""
        if self._asked:
            asked, self._asked = self._asked, []
            self.workers.submit(asked)

    def _run_bank(
        self, bank: Bank, rows: Ints, batch: Batch, places: Ints, output: BatchOutput
    ) -> None:
        # Each stream takes all of its rows at once, while its state is in the processor's cache.
        order = np.argsort(rows, kind="stable")
        batch, rows, places = batch._replace(keys="").take(order), rows[order], places[order]
        times, values = batch.times, batch.values
        if values.shape[1] == 0:
            values = np.full((len(rows), bank.kind.columns), math.nan)
        batch = batch._replace(values=bank.transform(rows, values, times))
        if bank.kind.guided:
            self._run_guided(bank, rows, batch, places, output)
        else:
            self._advance(bank, rows, batch, NO_ROWS, places, output)
        if output.values is not None:
            output.values[places] = batch.values

    def _run_guided(
        self, bank: Bank, rows: Ints, batch: Batch, places: Ints, output: BatchOutput
    ) -> None:
        """A guide filters ahead of the kernel, so a named cycle is taken out ahead of both.

        A fit of the cycle touches the filter too, which therefore catches up first.
        """
        raw = batch.values.copy() if bank.names_cycle else None
        inputs = np.hstack([batch.exog, batch.transition_exog])
        for done, end in pairwise([0, *(np.flatnonzero(np.diff(rows)) + 1).tolist(), len(rows)]):
            row = int(rows[done])
            guide = self.registry.guides[bank.keys[row]]
            while done < end:
                taken, is_due = end, False
                if bank.names_cycle:
                    taken, is_due = keeper.take(
                        bank, rows[:end], batch.values, batch.times, batch.offsets, done
                    )
                while done < taken:
                    part = np.arange(done, min(done + _GUIDED_ROWS, taken))
                    opinions = guide.opinions(batch.values[part], inputs[part], bank.kind)
                    fed = rows[part], batch.take(part), opinions, places[part], output, inputs[part]
                    done += self._advance(bank, *fed, None if raw is None else raw[part])
                if is_due:
                    self._attend(bank, row)

    def _advance(
        self,
        bank: Bank,
        rows: Ints,
        batch: Batch,
        opinions: Floats,
        places: Ints,
        output: BatchOutput,
        inputs: Floats | None = None,
        raw: Floats | None = None,
    ) -> int:
        """Returns how many rows were fed: all, unless a guide's model was swapped."""
        advance, done, values, times = compiled_advance(), 0, batch.values, batch.times
        trace = NO_ROWS if output.trace is None else np.empty((len(rows), engine.TRACE_COLUMNS))
        guide = None if inputs is None else self.registry.guides[bank.keys[rows[0]]]
        model = None if guide is None else guide.model
        while done < len(rows) and (guide is None or guide.model is model):
            start = done
            report = advance(
                *bank.arrays, rows, values, times, batch.offsets, opinions, trace, start
            )
            done = report >> engine.REPORT_BITS
            if guide is not None and inputs is not None:
                guide.remember(values[start:done], inputs[start:done], bank.settings.window)
            if raw is not None:
                present = np.isfinite(values[start:done]).any(axis=1)
                keeper.keep(bank, int(rows[0]), raw[start:done][present])
            if report & engine.EVENTS:
                time = float(times[done - 1]) if len(times) else math.nan
                self.react(bank, int(rows[done - 1]), report, time, int(places[done - 1]), output)
        if output.trace is not None:
            output.trace[places[:done]] = trace[:done]
        return done

    def react(
        self, bank: Bank, row: int, report: int, time: float, place: int, output: BatchOutput
    ) -> None:
        """Act on the report of the stream's latest row."""
        key, record = bank.keys[row], bank.record(row)
        plan, stay, guide = record["schedule"], record["stay"], self.registry.guides.get(key)
        held, seen = int(record["window"]["held"]), int(record["window"]["seen"])
        if report & (engine.ALERT | engine.LOOK):
            alert = choice.tell(bank, row, bool(report & engine.LOOK), time, output.time_kind)
            if alert is not None:
                output.alerts.append((place, alert))
            elif report & engine.ALERT:
                self.held_back += 1
        if report & engine.ALERT:
            is_known = record["slots"]["member"][stay["current"]] >= 0
            schedule.note_alert(plan, held, guide is not None, is_known)
        if held >= plan["swap_at"]:
            outcome, gap = self._swap(bank, row)
            schedule.note_swap(plan, held, seen, outcome == "swapped", gap)
            self.outcomes[outcome] += 1
            if output.trace is not None:
                at = as_time(time, output.time_kind)
                due = Refit(key, seen - 1, at, outcome, int(plan["version"]))
                output.refits.append((place, due))
        if held >= plan["refit_at"] and key not in self.registry.jobs:
            job = self.registry.jobs[key] = Job((guide or builtin).request(bank, row))
            self._ask(job)
            schedule.note_request(plan, held, int(stay["alerts"]))
        if report & engine.CYCLE:
            self._attend(bank, row)

    def _attend(self, bank: Bank, row: int) -> None:
        if (fit := keeper.attend(bank, row)) is not None:
            self._ask(fit)

    def _ask(self, job: Job) -> None:
        if self.workers.limit and len(self._asked) + self.workers.waiting < _MOST_WAITING:
            self._asked.append(job)
        else:
            job.finish()

    def _swap(self, bank: Bank, row: int) -> tuple[Outcome, int | None]:
        """How the stream's refit ended, and the gap to the next if it is not the usual one."""
        key = bank.keys[row]
        job, guide = self.registry.jobs.pop(key), self.registry.guides.get(key)
        if not job.is_done:
            self.swap_waits += 1
            self.start_refits()
        result = job.finish()
        self.refit_seconds += job.seconds
        gap = None if guide is None else guide.next_gap(bank, row)
        if result is None:
            return "failed", gap
        if guide is None:
            return "swapped" if builtin.install(bank, row, result) else "rejected", gap
        if result.model is None:
            return "rejected", gap
        reshaped = guide.model is None or guide.model.regimes != result.model.regimes
        try:
            guide.install(bank, row, result.model, result.trusted)
        except (ValueError, ArithmeticError) as error:
            logger.info("a refitted model could not be used: %r", error)
            return "failed", gap
        return "swapped", schedule.FIRST_GAP if reshaped else gap
