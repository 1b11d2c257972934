"""Bringing restored streams under other settings, keeping all that still applies."""

import numpy as np

from streamreg.live import tuning
from streamreg.live.bank import Bank
from streamreg.live.config import Config
from streamreg.live.layout import AUTOMATIC, NEVER, PINNED, Record
from streamreg.live.registry import Registry, wants_guide

_MEANING = ("transform", "variance_window", "season")
"""Settings that change what the stored values mean."""
_SIZES = ("window", "max_regimes")
_MODEL = ("model", "method")


def _changed(old: Bank, new: Bank, names: tuple[str, ...]) -> list[str]:
    found = [name for name in names if getattr(old.settings, name) != getattr(new.settings, name)]
    in_use = new.settings.transform == "log_realized_variance"
    return [name for name in found if name != "variance_window" or in_use]


def _copy(source: Record, target: Record) -> None:
    """Copy a stream between rows whose windows or numbers of slots differ."""
    for name in ("head", "columns", "channels", "joint_whitening", "carry"):
        target[name] = source[name]
    head = target["head"]
    used = slice(head["regimes"])
    for name in ("slots", "shapes", "correlation", "whitening"):
        target[name][used] = source[name][used]
    target["transition"][used, used] = source["transition"][used, used]
    window = len(target["stamps"])
    rows = int(min(head["held"], len(source["stamps"]), window))
    places = np.arange(-rows, 0) + head["cursor"]
    for name in ("values", "stamps", "times"):
        if source[name].size:
            target[name][..., :rows] = source[name][..., places]
    head["cursor"] = rows % window
    # Positions start again from the oldest row kept, so none points into a part never filled.
    shift = int(head["held"]) - rows if window > len(source["stamps"]) else 0
    target["slots"]["observations"][head["current"]] += max(shift - head["start"], 0)
    for record, names in (
        (head, ("held", "start", "previous_start", "alerted", "untested")),
        (head, ("next_lesson", "next_proposal", "patient_until")),
        (target["slots"], ("since", "left_at")),
        (target["channels"], ("taught", "start", "unrest_at")),
    ):
        for name in names:
            record[name] = np.maximum(record[name] - shift, 0)
    target["channels"]["slope_origin"] -= shift
    head["next_review"] = NEVER if head["mode"] == PINNED else head["held"]


def _start_again(source: Record, target: Record) -> None:
    """Indices go on counting, and ids are never reused."""
    head = target["head"]
    for name in ("seen", "alerts", "alert_time", "version", "swapped_at", "clock"):
        head[name] = source["head"][name]
    current = source["slots"]["id"][source["head"]["current"]]
    target["slots"]["id"][0] = target["slots"]["home_id"][0] = current
    head["next_id"] = source["head"]["next_id"]


def _move(old: Registry, key: str, new: Registry) -> str | None:
    """Move one stream, and say what it lost."""
    bank, row = old.locate(key)
    source, guide = bank.record(row), old.guides.get(key)
    pattern = new.config.pattern_for(key)
    given = guide is not None and guide.given
    kind = bank.kind._replace(pattern=pattern, guided=wants_guide(new.settings[pattern]) or given)
    kind = kind if kind.guided else kind._replace(exog=0, transition_exog=0)
    home = new.bank(kind)
    if bank.timed and not home.timed:
        home.keep_times()
    meaning, sizes, model = (_changed(bank, home, names) for names in (_MEANING, _SIZES, _MODEL))
    if source["head"]["regimes"] > home.settings.max_regimes:
        meaning.append("max_regimes")
    if meaning:
        kind = kind._replace(guided=wants_guide(home.settings))
        new.start([key], kind if kind.guided else kind._replace(exog=0, transition_exog=0))
        home, place = new.locate(key)
        _start_again(source, home.record(place))
        return f"its window, regimes and model, because {' and '.join(meaning)} changed"

    model = [] if guide is not None and guide.pinned else model
    keeps_guide = guide is not None and (given or not model)
    if kind.guided and not keeps_guide:
        new.start([key], kind)
    else:
        new.add([key], kind)
    place = new.locate(key)[1]
    if guide is not None and kind.guided:
        new.guides[key] = guide if keeps_guide else new.guides[key]
        new.guides[key].inputs = guide.inputs[-home.settings.window :]
    target = home.record(place)
    if sizes:
        _copy(source, target)
    else:
        home.table[place, : bank.table.shape[1]] = bank.table[row]
    head = target["head"]
    if not (sizes or model):
        if key in old.jobs:
            new.jobs[key] = old.jobs[key]
        return None
    if head["mode"] != PINNED:
        head["swap_at"], head["refit_gap"] = NEVER, tuning.FIRST_GAP
        head["refit_at"] = head["next_event"] = max(int(head["held"]) + 1, tuning.FIRST_REFIT)
    if not model or keeps_guide:
        return None
    head["mode"], target["slots"]["member"] = AUTOMATIC, -1
    return f"its fitted model, because {' and '.join(model)} changed"


def reconfigure(old: Registry, config: Config) -> tuple[Registry, dict[str, str]]:
    """`old` under `config`, and what streams lost. Limits apply to new streams only."""
    new = Registry(config)
    if config.idle_timeout is not None:
        new.clock = old.clock
    if new.settings == old.settings and list(config.overrides) == list(old.config.overrides):
        old.config, old.clock = config, new.clock
        return old, {}
    losses = {key: _move(old, key, new) for key in old.handles}
    return new, {key: loss for key, loss in losses.items() if loss is not None}
