"""Feeding a checked batch to the kernel, stream by stream and on several threads."""

import math
from collections import deque
from functools import partial
from itertools import pairwise

import numpy as np

from streamreg._types import Floats, Ints
from streamreg.live import engine
from streamreg.live.cycles import keeper
from streamreg.live.intake.batch import Batch
from streamreg.live.reactions import BatchOutput, Reactions
from streamreg.live.state.bank import NO_ROWS, Bank, compiled_advance
from streamreg.live.state.registry import ROW_BITS, ROW_MASK, Registry

_GUIDED_ROWS = 1024
"""A guide filters this many rows ahead. What lies past a swap has to be filtered again."""
_VALUES_A_THREAD = 2048
"""Fewer take less time than another thread needs to wake."""
_SPANS_A_THREAD = 6
"""So that a thread whose streams are quick takes some of another's."""

Span = tuple[int, int]
"""Rows of a sorted batch, from and to. No two spans have rows of one stream."""


class _Feed:
    """A bank's rows of a batch, sorted by stream. `places` are their rows in the output."""

    def __init__(
        self, reactions: Reactions, rows: Ints, batch: Batch, places: Ints, output: BatchOutput
    ) -> None:
        self._reactions, self._output = reactions, output
        self._rows, self._batch, self._places = rows, batch, places
        wanted = output.trace is not None
        self._trace = np.empty((len(rows), engine.TRACE_COLUMNS)) if wanted else NO_ROWS

    def advance(self, bank: Bank, start: int, end: int, opinions: Floats) -> tuple[int, int]:
        """Feed rows up to the first that reports an event. Returns the next row, and the report."""
        batch = self._batch
        inputs = self._rows, batch.values, batch.times, batch.offsets, opinions, self._trace
        return divmod(
            compiled_advance()(*bank.arrays, *inputs, start, end), 1 << engine.REPORT_BITS
        )

    def react(self, bank: Bank, at: int, report: int) -> None:
        if report & engine.EVENTS:
            times, row, place = self._batch.times, int(self._rows[at]), int(self._places[at])
            time = float(times[at]) if len(times) else math.nan
            self._reactions.react(bank, row, report, time, place, self._output)

    def finish(self, done: int) -> None:
        """Once so many rows are fed."""
        if self._output.trace is not None:
            self._output.trace[self._places[:done]] = self._trace[:done]

    def _stream_end(self, at: int) -> int:
        return int(self._rows.searchsorted(self._rows[at], "right"))

    def _share(self, bank: Bank, spans: deque[Span], parked: list[Span]) -> None:
        """Feed spans until none is left. A stream whose cycle needs work stops, and is `parked`."""
        while True:
            try:
                done, end = spans.popleft()
            except IndexError:
                return
            while done < end:
                done, report = self.advance(bank, done, end, NO_ROWS)
                self.react(bank, done - 1, report & ~engine.CYCLE)
                if report & engine.CYCLE:
                    parked.append((done, done := self._stream_end(done - 1)))

    def run(self, bank: Bank) -> None:
        size, workers = len(self._rows), self._reactions.workers
        spans = [(0, size)]
        if (threads := min(workers.limit, size * bank.channels // _VALUES_A_THREAD)) > 1:
            parts = threads * _SPANS_A_THREAD
            ends = {self._stream_end(size * part // parts) for part in range(1, parts)}
            spans = list(pairwise(sorted({0, size, *ends})))
        while (threads := min(threads, len(spans))) > 1:
            parked: list[Span] = []
            share = partial(self._share, spans=deque(spans), parked=parked)
            workers.share([partial(share, bank.twin() if n else bank) for n in range(threads)])
            for start, _ in sorted(parked):
                self._reactions.attend(bank, int(self._rows[start - 1]))
            self._reactions.start_refits()
            spans = [(start, end) for start, end in parked if start < end]
            left = sum(end - start for start, end in spans)
            threads = min(threads, left * bank.channels // _VALUES_A_THREAD)
        for done, end in spans:
            while done < end:
                done, report = self.advance(bank, done, end, NO_ROWS)
                self.react(bank, done - 1, report)
        self.finish(size)


class Runner:
    def __init__(self, registry: Registry) -> None:
        self.registry, self.reactions = registry, Reactions(registry)

    def run(self, batch: Batch, handles: Ints, first: int, output: BatchOutput) -> None:
        """Feed `batch`, whose rows are those of the output from `first` on, to known streams."""
        banks, number = self.registry.banks, int(handles.min()) >> ROW_BITS
        if 0 <= number == int(handles.max()) >> ROW_BITS:
            self._run_bank(banks[number], handles & ROW_MASK, batch, None, first, output)
        else:
            numbers = handles >> ROW_BITS
            for number in np.unique(numbers[numbers >= 0]):
                own = np.flatnonzero(numbers == number)
                self._run_bank(banks[number], handles[own] & ROW_MASK, batch, own, first, output)
        self.reactions.start_refits()

    def _run_bank(
        self,
        bank: Bank,
        rows: Ints,
        batch: Batch,
        own: Ints | None,
        first: int,
        output: BatchOutput,
    ) -> None:
        """The bank's `rows` get the batch's `own` rows, or all of them."""
        # Each stream takes all of its rows at once, while its state is in the processor's cache.
        # numpy sorts short integers by radix, in a tenth of the time.
        order = (rows.astype(np.uint16) if len(bank.keys) <= 2**16 else rows).argsort(kind="stable")
        rows, order = rows.take(order), order if own is None else own.take(order)
        batch, places = batch.take(order), first + order
        times, values = batch.times, batch.values
        if values.shape[1] == 0:
            values = np.full((len(rows), bank.kind.columns), math.nan)
        batch = batch._replace(values=bank.transform(rows, values, times))
        if bank.kind.guided:
            self._run_guided(bank, rows, batch, places, output)
        else:
            _Feed(self.reactions, rows, batch, places, output).run(bank)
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
                    done += self._advance_guided(bank, *fed, None if raw is None else raw[part])
                if is_due:
                    self.reactions.attend(bank, row)

    def _advance_guided(
        self,
        bank: Bank,
        rows: Ints,
        batch: Batch,
        opinions: Floats,
        places: Ints,
        output: BatchOutput,
        inputs: Floats,
        raw: Floats | None,
    ) -> int:
        """Returns how many of one stream's rows were fed: all, unless its model was swapped."""
        feed, done, values = _Feed(self.reactions, rows, batch, places, output), 0, batch.values
        guide = self.registry.guides[bank.keys[rows[0]]]
        model = guide.model
        while done < len(rows) and guide.model is model:
            start = done
            done, report = feed.advance(bank, start, len(rows), opinions)
            guide.remember(values[start:done], inputs[start:done], bank.settings.window)
            if raw is not None:
                present = np.isfinite(values[start:done]).any(axis=1)
                keeper.keep(bank, int(rows[0]), raw[start:done][present])
            feed.react(bank, done - 1, report)
        feed.finish(done)
        return done
