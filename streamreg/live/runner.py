"""Feeding checked rows to the kernels, and acting on what they report: alerts, refits and swaps."""

import json
import math
from collections import Counter
from dataclasses import dataclass, field
from hashlib import blake2b

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live import builtin, engine, refit, tuning
from streamreg.live.alert import Alert, Summary
from streamreg.live.background import Job, Workers, logger
from streamreg.live.bank import NO_ROWS, NO_TIMES, Bank, compiled_advance
from streamreg.live.intake import Batch, TimeKind, as_time
from streamreg.live.layout import NEVER, Record
from streamreg.live.registry import ROW_BITS, ROW_MASK, Registry
from streamreg.live.views import Outcome, Refit

_GUIDED_ROWS = 1024
"""A guide filters this many rows ahead. What lies past a swap has to be filtered again."""
_MOST_WAITING = 256
"""Each refit in the queue holds a copy of its stream. Past this many, the caller helps out."""


@dataclass
class Output:
    """What a batch produced. Alerts and refits are listed with their rows in it."""

    time_kind: TimeKind = "number"
    alerts: list[tuple[int, Alert]] = field(default_factory=list)
    refits: list[tuple[int, Refit]] = field(default_factory=list)
    trace: Floats | None = None
    values: Floats | None = None


def summary(means: Floats, deviations: Floats) -> Summary:
    if len(means) == 1:
        return Summary(float(means[0]), float(deviations[0]))
    return Summary(tuple(means.tolist()), tuple(deviations.tolist()))


def _alert(bank: Bank, row: int, time: float, time_kind: TimeKind) -> Alert:
    record, key = bank.record(row), bank.keys[row]
    head, columns = record["head"], record["columns"]
    head["alert_time"] = time
    index, place = int(head["seen"]) - 1, int(head["cursor"] - (head["held"] - head["change"]))
    change_index = index - (index - int(record["stamps"][place])) % 2**32
    regime = int(record["slots"]["id"][head["current"]])
    timed = not math.isnan(time)
    # The time tells apart the lives of a key that was evicted and came back.
    identity = json.dumps([key, index, regime, time if timed else None])
    return Alert(
        id=blake2b(identity.encode(), digest_size=12).hexdigest(),
        stream=key,
        kind="new_regime" if head["is_new"] else "switch",
        index=index,
        time=as_time(time, time_kind),
        change_index=change_index,
        change_time=as_time(record["times"][place], time_kind) if timed else None,
        previous=int(head["previous_id"]),
        regime=regime,
        probability=float(head["confidence"]),
        before=summary(columns["mean_before"], columns["deviation_before"]),
        after=summary(columns["mean_after"], columns["deviation_after"]),
        model_version=int(head["version"]),
    )


class Runner:
    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self.workers = Workers(registry.config.threads)
        self.outcomes: Counter[Outcome] = Counter()
        self.refit_seconds = 0.0
        self.swap_waits = 0
        self._asked: list[Job] = []

    def run(self, batch: Batch, handles: Ints, first: int, output: Output) -> None:
        """Feed `batch`, whose rows are those of the output from `first` on."""
        banks, numbers = self.registry.banks, handles >> ROW_BITS
        places = np.arange(first, first + len(handles))
        if len(banks) == 1 or numbers.min() == numbers.max():
            self._run_bank(banks[numbers[0]], handles & ROW_MASK, batch, places, output)
        else:
            for number in np.unique(numbers):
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

    def _run_bank(self, bank: Bank, rows: Ints, batch: Batch, places: Ints, output: Output) -> None:
        times, values = batch.times, batch.values
        if values.shape[1] == 0:
            values = np.full((len(rows), bank.kind.columns), math.nan)
        if len(times) and not bank.timed:
            bank.keep_times()
        values = bank.preprocess(rows, values, times)
        if output.values is not None:
            output.values[places] = values
        if not bank.kind.guided:
            self._advance(bank, rows, values, times, NO_ROWS, places, output)
            return
        inputs = np.hstack([batch.exog, batch.transition_exog])
        order = np.argsort(rows, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
            guide = self.registry.guides[bank.keys[rows[own[0]]]]
            while len(own):
                part = own[:_GUIDED_ROWS]
                opinions = guide.opinions(values[part], inputs[part], bank.kind)
                own_times = times[part] if len(times) else NO_TIMES
                fed = (rows[part], values[part], own_times, opinions, places[part])
                own = own[self._advance(bank, *fed, output, inputs[part]) :]

    def _advance(
        self,
        bank: Bank,
        rows: Ints,
        values: Floats,
        times: Floats,
        opinions: Floats,
        places: Ints,
        output: Output,
        inputs: Floats | None = None,
    ) -> int:
        """Returns how many rows were fed: all, unless a guide's model was swapped."""
        advance, done = compiled_advance(), 0
        trace = NO_ROWS if output.trace is None else np.empty((len(rows), engine.TRACE_COLUMNS))
        guide = None if inputs is None else self.registry.guides[bank.keys[rows[0]]]
        model = None if guide is None else guide.model
        while done < len(rows) and (guide is None or guide.model is model):
            start = done
            report = advance(
                bank.table, bank.rules, bank.space, rows, values, times, opinions, trace, start
            )
            done = report >> 3
            if guide is not None and inputs is not None:
                guide.remember(values[start:done], inputs[start:done], bank.settings.window)
            if report & (engine.ALERT | engine.REFIT):
                time = float(times[done - 1]) if len(times) else math.nan
                self.react(bank, int(rows[done - 1]), report, time, int(places[done - 1]), output)
        if output.trace is not None:
            output.trace[places[:done]] = trace[:done]
        return done

    def react(
        self, bank: Bank, row: int, report: int, time: float, place: int, output: Output
    ) -> None:
        """Act on the report of the stream's latest row."""
        if report & engine.ALERT:
            output.alerts.append((place, _alert(bank, row, time, output.time_kind)))
        if not report & engine.REFIT:
            return
        key, head = bank.keys[row], bank.record(row)["head"]
        held, guide = int(head["held"]), self.registry.guides.get(key)
        if guide is not None and guide.pinned:
            head["refit_at"] = head["next_event"] = NEVER
            return
        if held >= head["swap_at"]:
            outcome = self._swap(bank, row, head)
            self.outcomes[outcome] += 1
            if output.trace is not None:
                at = as_time(time, output.time_kind)
                due = Refit(key, int(head["seen"]) - 1, at, outcome, int(head["version"]))
                output.refits.append((place, due))
        if held < head["refit_at"]:
            head["next_event"] = head["refit_at"]
            return
        job = self.registry.jobs[key] = Job((guide or builtin).request(bank, row))
        if self.workers.limit and len(self._asked) + self.workers.waiting < _MOST_WAITING:
            self._asked.append(job)
        else:
            job.finish()
        # The swap point is fixed now, so alerts do not depend on how long the fit takes.
        lead = min(int(head["refit_gap"]) // 4, tuning.LONGEST_LEAD)
        head["swap_at"] = head["next_event"] = held + lead
        head["refit_at"] = NEVER

    def _swap(self, bank: Bank, row: int, head: Record) -> Outcome:
        key = bank.keys[row]
        job, guide = self.registry.jobs.pop(key), self.registry.guides.get(key)
        if not job.is_done:
            self.swap_waits += 1
            self.start_refits()
        result = job.finish()
        self.refit_seconds += job.seconds
        outcome: Outcome = "failed" if result is None else "rejected"
        reshaped = False
        if guide is None and result is not None and result.verdict != refit.REJECTED:
            builtin.install(bank, row, result)
            outcome, reshaped = "swapped", result.verdict == refit.RESHAPED
        elif guide is not None and result is not None and result.model is not None:
            reshaped = guide.model is None or guide.model.regimes != result.model.regimes
            try:
                guide.install(bank, row, result.model, result.trusted)
                outcome = "swapped"
            except (ValueError, ArithmeticError) as error:
                logger.info("a refitted model could not be used: %r", error)
                outcome, reshaped = "failed", False
        held = int(head["held"])
        if outcome == "swapped":
            head["version"] += 1
            head["swapped_at"] = head["seen"]
        gap = int(head["refit_gap"])
        if guide is None:
            gap = tuning.FIRST_GAP * 2 if reshaped else gap * tuning.BACK_OFF
        else:
            gap = tuning.FIRST_GAP if reshaped else guide.next_gap(gap, bank.settings.window)
        head["refit_gap"] = gap = min(gap, tuning.LONGEST_GAP)
        head["refit_at"], head["swap_at"] = min(int(head["refit_at"]), held + gap), NEVER
        return outcome
