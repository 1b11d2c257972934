"""When a stream is refitted. All of it is counted in rows, so alerts never depend on a clock."""

from typing import Any

from streamreg.live._views import Record
from streamreg.live.filter.state import NEVER

FIRST_REFIT = 192
FIRST_GAP = 256
_BACK_OFF = 4
_LONGEST_GAP = 65536
_LONGEST_LEAD = 2048
_AFTER_NEWS = 96
"""A chosen model is refitted this soon after a regime that it lacks has begun."""


class Schedule(Record):
    """Written by this module. Its positions count rows that had a value."""

    next_event: int  # the earlier of refit_at and swap_at
    refit_at: int
    swap_at: int
    gap: int
    alerts: int  # that the stream had raised when the refit was asked for
    version: int
    swapped_at: int  # an index


def begin(schedule: Any, held: int) -> None:
    """Refit soon, with nothing under way."""
    schedule["swap_at"], schedule["gap"] = NEVER, FIRST_GAP
    schedule["refit_at"] = schedule["next_event"] = max(held + 1, FIRST_REFIT)


def stop(schedule: Any) -> None:
    schedule["swap_at"] = schedule["refit_at"] = schedule["next_event"] = NEVER


def note_request(schedule: Any, held: int, alerts: int) -> None:
    """Fix the swap point now, so that alerts do not depend on how long the fit takes."""
    lead = min(int(schedule["gap"]) // 4, _LONGEST_LEAD)
    schedule["swap_at"] = schedule["next_event"] = held + lead
    schedule["refit_at"], schedule["alerts"] = NEVER, alerts


def note_swap(schedule: Any, held: int, seen: int, swapped: bool, gap: int | None) -> None:
    """Plan the next refit `gap` rows on; without one, back off."""
    if swapped:
        schedule["version"] += 1
        schedule["swapped_at"] = seen
    # If an alert has planned the next one, a longer lead would let the next alert overtake it too.
    back_off = _BACK_OFF if schedule["refit_at"] == NEVER else 1
    schedule["gap"] = gap = min(gap or int(schedule["gap"]) * back_off, _LONGEST_GAP)
    schedule["refit_at"] = schedule["next_event"] = min(int(schedule["refit_at"]), held + gap)
    schedule["swap_at"] = NEVER


def note_alert(schedule: Any, held: int, guided: bool, is_known: bool) -> None:
    """Bring the next refit forward: for the new stay's noise, or a regime that a model lacks."""
    if schedule["next_event"] == NEVER or (guided and is_known):
        return
    schedule["gap"] = FIRST_GAP
    soon = held + (_AFTER_NEWS if guided else FIRST_REFIT)
    schedule["refit_at"] = min(int(schedule["refit_at"]), soon) if guided else soon
    waiting = schedule["swap_at"] != NEVER
    schedule["next_event"] = schedule["swap_at" if waiting else "refit_at"]
