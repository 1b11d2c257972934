"""The `Detector`: any number of keyed streams in, alerts out."""

from collections.abc import Iterator
from datetime import timedelta
from operator import itemgetter
from time import time as wall_clock
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from streamreg._frames.reading import one_row
from streamreg._types import Floats, Ints
from streamreg.errors import InputError
from streamreg.live import engine, inspection
from streamreg.live.alert import Alert, Time
from streamreg.live.config import Config
from streamreg.live.intake import idleness, names
from streamreg.live.intake.batch import Batch, read_batch, shown
from streamreg.live.reactions import BatchOutput
from streamreg.live.runner import Runner
from streamreg.live.single import compiled_step
from streamreg.live.state import relabelling, snapshot
from streamreg.live.state.bank import Kind
from streamreg.live.state.registry import ROW_BITS, ROW_MASK, Registry
from streamreg.live.telling import choice
from streamreg.live.trace import Given, Trace
from streamreg.live.views import Outcome, Overview, Stats, StreamState

if TYPE_CHECKING:
    from streamreg.models.model import Model

_OUTCOMES: tuple[Outcome, ...] = ("swapped", "rejected", "failed")


class Detector:
    """Watches keyed streams, and raises one alert each time one of them changes regime.

    The same observations and settings give the same alerts, whatever the batch sizes, the other
    streams, the number of threads, and any snapshot and restore between. Bad input raises
    `InputError` and changes nothing. Use a detector from one thread at a time.

    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(size=400)
    >>> with Detector() as detector:
    ...     alerts = detector.update_many("cpu", noise + np.repeat([0, 6], 200))
    >>> [(alert.change_index, alert.regime) for alert in alerts]
    [(200, 1)]
    """

    def __init__(self, config: Config | None = None) -> None:
        if not isinstance(config, Config | None):
            raise InputError(f"config must be a streamreg.Config, not {shown(config)}")
        self._adopt(Registry(config or Config()), {})

    def _adopt(self, registry: Registry, resets: dict[str, str]) -> None:
        self._registry, self._runner, self._resets = registry, Runner(registry), resets
        self._observations = self._alerts = self._evicted = self._ignored = 0

    @property
    def config(self) -> Config:
        return self._registry.config

    @property
    def resets(self) -> dict[str, str]:
        """After `restore` with other settings: what each affected stream lost, and why."""
        return dict(self._resets)

    def update(
        self,
        key: str,
        value: Any,
        time: Time | None = None,
        *,
        exog: Any = None,
        transition_exog: Any = None,
    ) -> list[Alert]:
        """Take one observation: a number or a vector. None, NaN and infinity are missing.

        A vector that is a pandas series is matched to the stream's columns by name.
        `exog` and `transition_exog` are this row's inputs, for a model that takes them.
        """
        if not isinstance(key, str):
            raise InputError(f"a stream's key must be text, not {shown(key)}")
        if isinstance(value, float) and exog is None and transition_exog is None:
            alerts = self._update_plain(key, value, time)
            if alerts is not None:
                return alerts
        return self.update_many(
            key,
            one_row(value),
            None if time is None else [time],
            exog=None if exog is None else one_row(exog),
            transition_exog=None if transition_exog is None else one_row(transition_exog),
        )

    def _update_plain(self, key: str, value: float, time: Time | None) -> list[Alert] | None:
        """A short cut for a float in a known scalar stream, where there is nothing to check."""
        registry = self._registry
        handle = registry.handles[key]
        if handle < 0 or registry.config.idle_timeout is not None:
            return None
        bank, row = registry.banks[handle >> ROW_BITS], handle & ROW_MASK
        if not bank.is_plain or bank.kind.guided or bank.kind.columns > 1:
            return None
        if time is None:
            if isinstance(bank.settings.season, timedelta):
                return None
            time = np.nan
        elif not (isinstance(time, float) and abs(time) < np.inf):
            return None
        self._observations += 1
        report = compiled_step()(*bank.arrays, row, value, time)
        if not report & engine.EVENTS:
            return []
        output = BatchOutput()
        self._runner.reactions.react(bank, row, report, time, 0, output)
        self._runner.reactions.start_refits()
        return self._collect(output)

    def update_many(
        self,
        keys: Any,
        values: Any,
        times: Any = None,
        *,
        exog: Any = None,
        transition_exog: Any = None,
    ) -> list[Alert]:
        """Take n observations, in the order given. The alerts come back in that order too.

        `keys` is one key or one per row, and `values` has shape (n,) or (n, d). `times` are
        datetimes or numbers; alerts give back the same kind, those with a zone in UTC.

        A data frame's index or time column gives the times. Its columns are matched by name to
        those of the stream's first frame, and the other arguments are aligned to its index.
        """
        batch = read_batch(keys, values, times, exog, transition_exog)
        return self._feed(batch, BatchOutput(batch.time_kind))

    def trace(
        self,
        keys: Any,
        values: Any,
        times: Any = None,
        *,
        exog: Any = None,
        transition_exog: Any = None,
    ) -> Trace:
        """`update_many` that also returns what the detector believed at each row."""
        batch = read_batch(keys, values, times, exog, transition_exog)
        if batch.values.shape[1] == 0 and len(batch.values):
            columns = self.columns(batch.key(0)) or 1
            batch = batch._replace(values=np.full((len(batch.values), columns), np.nan))
        trace = np.tile([-1.0, 0.0, -1.0, 0.0], (len(batch.values), 1))  # as for an ignored key
        seen = np.full_like(batch.values, np.nan)
        output = BatchOutput(batch.time_kind, trace=trace, values=seen)
        alerts = self._feed(batch, output)
        refits = [refit for _, refit in sorted(output.refits, key=itemgetter(0))]
        regime, probability, rival, rival_probability = trace.T
        return Trace(
            alerts,
            refits,
            seen,
            regime.astype(np.int64),
            probability,
            rival.astype(np.int64),
            rival_probability,
            Given.of(batch, sorted(row for row, _ in output.alerts)),
        )

    def _feed(self, batch: Batch, output: BatchOutput) -> list[Alert]:
        registry, rows = self._registry, len(batch.values)
        if rows == 0:
            return []
        handles = registry.look_up(batch.keys, rows)
        names.check(registry, batch)
        if self.config.idle_timeout is None:
            new = registry.admit(batch, handles, 0)
            for kind, keys in new.items():
                registry.start(keys, kind)
            self._run(batch, registry.look_up(batch.keys, rows) if new else handles, 0, output)
        else:
            self._feed_and_evict(batch, handles, self.config.idle_timeout.total_seconds(), output)
        return self._collect(output)

    def _run(self, batch: Batch, handles: Ints, first: int, output: BatchOutput) -> None:
        told = len(output.alerts)
        batch, moves = names.arrange(self._registry, batch)
        self._runner.run(batch, handles, first, output)
        if output.values is not None:
            names.move_back(output.values[first:], moves)
        if self._registry.names:
            for place, (row, alert) in enumerate(output.alerts[told:], told):
                output.alerts[place] = row, names.name_alert(self._registry, alert)
        ignored = int(np.count_nonzero(handles < 0))
        self._observations += len(handles) - ignored
        self._ignored += ignored

    def _feed_and_evict(
        self, batch: Batch, handles: Any, timeout: float, output: BatchOutput
    ) -> None:
        """Idle streams go whenever the clock passes a fixed mark, so batch sizes do not matter."""
        registry, rows = self._registry, len(batch.values)
        times = batch.times if len(batch.times) else np.full(rows, wall_clock())
        now: Floats = np.full(rows + 1, registry.clock)
        doubt = registry.doubt.copy()
        idleness.believe(times, timeout if len(batch.times) else np.inf, doubt, now)
        marks = np.floor(now * (idleness.SWEEPS_PER_TIMEOUT / timeout))
        sweeps = np.flatnonzero(marks[1:] > marks[:-1]).tolist()
        leaving = set(registry.idle(now[1])) if sweeps[:1] == [0] else set()
        staying = {batch.key(row) for row in range(rows)} if leaving else set()
        registry.admit(batch, handles, len(leaving - staying))
        registry.doubt = doubt
        for low, high in zip([0, *sweeps], [*sweeps, rows], strict=True):
            if low < high:
                part = batch.take(slice(low, high))
                for key in dict.fromkeys([part.keys] if isinstance(part.keys, str) else part.keys):
                    if key not in self and not registry.ignores(key):
                        registry.start([str(key)], registry.kind_for(key, part))
                handles = registry.look_up(part.keys, high - low)
                self._run(part, handles, low, output)
                registry.touch(handles, now[low + 1 : high + 1], times[low:high])
            if high < rows:
                for key in registry.idle(now[high + 1]):
                    registry.remove(key)
                    self._evicted += 1
                registry.disbelieve(now[high + 1], timeout)

    def _collect(self, output: BatchOutput) -> list[Alert]:
        self._alerts += len(output.alerts)
        return [alert for _, alert in sorted(output.alerts, key=itemgetter(0))]

    def add_stream(self, key: str, model: "Model", *, pinned: bool = False) -> None:
        """Start a stream from a saved model. If `pinned`, it is never refitted or added to."""
        from streamreg.live.refit.options import options_for
        from streamreg.models.model import Model

        registry = self._registry
        if not isinstance(model, Model):
            raise InputError(f"stream {shown(key)}: model must be a Model, not {shown(model)}", key)
        registry.check_new(key, model.columns, len(self) + 1)
        if registry.ignores(key):
            raise InputError(f"stream {shown(key)}: its key matches a pattern of `ignore`", key)
        if key in self:
            raise InputError(f"stream {shown(key)} exists already; remove it first", key)
        pattern = self.config.pattern_for(key)
        settings = registry.settings[pattern]
        if model.regimes > settings.max_regimes:
            cause = (
                f"the model has {model.regimes} regimes, but max_regimes is {settings.max_regimes}"
            )
            raise InputError(f"stream {shown(key)}: {cause}", key)
        if not pinned:
            options_for(settings, model)
        kind = Kind(pattern, model.columns, True, model.exog_columns, model.transition_exog_columns)
        registry.start([key], kind, model, pinned)

    def remove(self, key: str) -> None:
        """Forget a stream. Raises `KeyError` if there is none."""
        self._registry.remove(key)

    def _reconcile(self, key: str, regime: int | None, next_id: int) -> None:
        """Bring a stream's ids into line with alerts that an earlier release delivered.

        No new regime gets an id below `next_id`. The present stay takes the id `regime`, if one
        is given, without an alert and in place of a remembered regime that has it.
        """
        bank, row = self._registry.locate(key)
        relabelling.relabel(bank, row, regime, next_id)
        if regime is not None:
            choice.count_as_told(bank.record(row)["told"])

    def state(self, key: str) -> StreamState:
        """Where a stream stands. Raises `KeyError` if there is none."""
        return inspection.state_of(self._registry, key)

    def overview(self) -> Overview:
        return inspection.overview_of(self._registry)

    def stats(self) -> Stats:
        totals = self._runner.reactions.totals
        return Stats(
            streams=len(self),
            observations=self._observations,
            alerts=self._alerts,
            refits={outcome: int(totals[outcome]) for outcome in _OUTCOMES},
            refit_seconds=float(totals["refit_seconds"]),
            swap_waits=int(totals["swap_waits"]),
            evicted=self._evicted,
            held_back=int(totals["held_back"]),
            ignored=self._ignored,
        )

    def columns(self, key: str) -> int | None:
        """How many numbers a stream's observations have; None if there is no such stream."""
        return self._registry.locate(key)[0].kind.columns if key in self else None

    def keys(self) -> list[str]:
        return list(self._registry.handles)

    def snapshot(self) -> bytes:
        """All state, versioned and checksummed. Refits under way are finished and included."""
        return snapshot.dump(self._registry)

    @classmethod
    def restore(cls, blob: bytes | bytearray | memoryview, config: Config | None = None) -> Self:
        """Go on from a snapshot. Raises `SnapshotError` if it is damaged or from a newer release.

        With a `config`, streams keep all that still applies, and `resets` says what did not.
        """
        detector = cls(config)
        detector._adopt(*snapshot.load(blob, config))
        return detector

    def close(self) -> None:
        """End the threads. Nothing is lost, and the detector can still be used."""
        self._runner.reactions.workers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).restore, (self.snapshot(),)

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self._registry.handles)

    def __contains__(self, key: object) -> bool:
        return key in self._registry.handles

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())
