"""Acting on what the kernel reports: alerts, refits, swaps and work on cycles."""

from collections import defaultdict
from dataclasses import dataclass, field
from threading import Lock

from streamreg._types import Floats
from streamreg.live import engine
from streamreg.live.alert import Alert
from streamreg.live.cycles import keeper
from streamreg.live.intake.batch import TimeKind, as_time
from streamreg.live.refit import builtin, schedule
from streamreg.live.refit.workers import Job, Workers, logger
from streamreg.live.state.bank import Bank
from streamreg.live.state.registry import Registry
from streamreg.live.telling import choice
from streamreg.live.views import Outcome, Refit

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


class Reactions:
    """Threads may react at once, to different streams and each with its own twin of the bank."""

    def __init__(self, registry: Registry) -> None:
        self.registry = registry
        self.workers = Workers(registry.config.threads)
        self.totals: defaultdict[str, float] = defaultdict(int)
        """Of each outcome of a refit, and of `refit_seconds`, `swap_waits` and `held_back`."""
        self._asked: list[Job] = []
        self._lock = Lock()

    def _count(self, name: str, amount: float = 1) -> None:
        with self._lock:
            self.totals[name] += amount

    def start_refits(self) -> None:
        """Hand the refits that were asked for to the workers, all at once."""
        if self._asked:
            with self._lock:
                asked, self._asked = self._asked, []
            self.workers.submit(asked)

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
                self._count("held_back")
        if report & engine.ALERT:
            is_known = record["slots"]["member"][stay["current"]] >= 0
            schedule.note_alert(plan, held, guide is not None, is_known)
        if held >= plan["swap_at"]:
            outcome, gap = self._swap(bank, row)
            schedule.note_swap(plan, held, seen, outcome == "swapped", gap)
            self._count(outcome)
            if output.trace is not None:
                at = as_time(time, output.time_kind)
                due = Refit(key, seen - 1, at, outcome, int(plan["version"]))
                output.refits.append((place, due))
        if held >= plan["refit_at"] and key not in self.registry.jobs:
            job = self.registry.jobs[key] = Job((guide or builtin).request(bank, row))
            self._ask(job)
            schedule.note_request(plan, held, int(stay["alerts"]))
        if report & engine.CYCLE:
            self.attend(bank, row)

    def attend(self, bank: Bank, row: int) -> None:
        """Do the work on a cycle, which may move the bank's pool. No other thread may feed it."""
        if (fit := keeper.attend(bank, row)) is not None:
            self._ask(fit)

    def _ask(self, job: Job) -> None:
        if self.workers.limit and len(self._asked) + self.workers.waiting < _MOST_WAITING:
            with self._lock:
                self._asked.append(job)
        else:
            job.finish()

    def _swap(self, bank: Bank, row: int) -> tuple[Outcome, int | None]:
        """How the stream's refit ended, and the gap to the next if it is not the usual one."""
        key = bank.keys[row]
        job, guide = self.registry.jobs.pop(key), self.registry.guides.get(key)
        if not job.is_done:
            self._count("swap_waits")
            self.start_refits()
        result = job.finish()
        self._count("refit_seconds", job.seconds)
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
