"""Swapping a new fit into a live cycle, with no break in the output."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import folding, history, robust, tables, tracking
from streamreg.live.cycles.courses import level, predict
from streamreg.live.cycles.state import FLAT, MOST_UPSETS, STEADY, WIDE

_ALIKE = 0.9
"""Profiles with this correlation are one shape, and what is known of level and gain carries on."""
_PULL = 0.25
"""The share of a stream's wander by which a swap draws the output back to the real level."""
_BEAT = ("period", "origin", "phases", "days", "reach", "details", "turn_rows", "first")
_FITTED = ("growth", "inflation", "wander", "doubt", "grain")


def _curve(cycle: Item, column: int) -> Floats:
    table: Floats = cycle["tables"][column, : cycle["beat"]["phases"]]
    return table * float(cycle["profiles"]["unit"][column])


def _offset(differences: Floats) -> float:
    """Their mean; but where a profile has changed in part, that of the rest."""
    middle = robust.quantile(differences, 0.5)
    reach = 5.0 * robust.quantile(np.abs(differences - middle), 0.5)
    return middle + float((differences - middle).clip(-reach, reach).mean())


def _factor(old: Floats, new: Floats) -> float:
    """How many times larger one curve is than another, apart from where their edges differ."""
    was, now = old - robust.quantile(old, 0.5), new - robust.quantile(new, 0.5)
    ratio = robust.weighted_median(was / np.where(now == 0.0, 1.0, now), np.abs(was * now))
    agree = np.abs(was - ratio * now) <= 0.25 * np.ptp(old)
    sizes = (old[agree].std(), new[agree].std()) if agree.any() else (0.0, 0.0)
    return float(sizes[0] / sizes[1]) if min(sizes) > 0.0 else 1.0


def _take_fitted_gain(course: Item) -> float:
    """The fit has seen more turns than the course. Returns the factor that makes both agree."""
    gain = course["usual_gain"] = course["gain"]
    course["vv"] += gain * gain * course["hh"] - course["hv"] * (
        course["hv"] / (course["hh"] or 1.0)
    )
    course["hv"], course["av"] = gain * course["hh"], gain * course["ah"]
    return float(1.0 / gain)


def _carry_on(live: Item, new: Item, column: int, old: Floats, curve: Floats) -> float | None:
    """Put a curve of the same shape on the old one's scale, in place, and return the factor.

    None if the shape is another, or if the live course has lost the gain.
    """
    sizes, upsets = old.std() * curve.std(), live["beat"]["upsets"]
    if not np.mean((old - old.mean()) * (curve - curve.mean())) > _ALIKE * sizes > 0.0:
        return None
    courses, gain = live["courses"][column], new["courses"]["gain"][column, 0]
    course, factor = courses[live["trackers"]["now"][column]], _factor(old, curve)
    if upsets >= MOST_UPSETS and not 0.5 * gain < factor * course["gain"] < 2.0 * gain:
        return None
    if gain == 1.0 and course["gain"] > 0.25 and not (upsets or course["leapt"]):
        factor = _take_fitted_gain(course)
    curve *= factor
    curve += _offset(old - curve)
    astray = course["output"] - course["anchor"] + course["gain"] * (course["pivot"] - curve.mean())
    pull = _PULL * new["profiles"]["wander"][column]
    courses["output"] -= np.clip(astray, -pull, pull)
    return factor


def _begin_again(live: Item, new: Item, column: int, was: float, now: float) -> None:
    """Take the fit's course. At the latest row, the curve `was` so high, and is `now`."""
    tracker, first = live["trackers"][column], new["courses"][column, 0]
    course = live["courses"][column, tracker["now"]]
    first["output"] = level(course, tracker["spread"])
    # The fit knows nothing of a recent step, so its level is taken only where it is plainly right.
    followed, fitted = predict(course, was), predict(first, now)
    tracker["spread"] = new["trackers"]["spread"][column]
    gained = abs(tracker["last"] - followed) - abs(tracker["last"] - fitted)
    if gained < tracking.WILD * tracker["scale"] * tracker["spread"]:
        first["value"] = first["anchor"] = first["value"] + followed - fitted
    live["courses"][column] = new["courses"][column]
    tracker["spread_rows"] = new["trackers"]["spread_rows"][column]
    tracker["now"] = tracker["detail_product"] = 0


def _renew_column(live: Item, new: Item, column: int) -> None:
    beat, own, fitted = new["beat"], live["profiles"][column], new["profiles"][column]
    tracker, curve = live["trackers"][column], _curve(new, column)
    period, origin = live["beat"][["period", "origin"]].item()
    fold = folding.Fold(np.empty((0, 0, len(curve))), beat["period"], beat["origin"])
    old = folding.resample(_curve(live, column), period, origin, fold)
    turns = (origin - beat["origin"]) / beat["period"]
    tracker["place"] = tracker["place"] * period / beat["period"] + turns
    tracker["off_since"] += turns
    detail = live["tables"][column, WIDE:] * own["unit"]
    if (factor := _carry_on(live, new, column, old, curve)) is None:
        at = round(tracker["place"] % 1.0 * len(curve)) % len(curve)
        _begin_again(live, new, column, old[at], curve[at])
        factor, detail[WIDE:] = 1.0, 0.0
    # A fit has few long means to measure the sway by.
    is_same = min(own["sway"], fitted["sway"]) > STEADY
    own["sway"] = 0.5 * (own["sway"] + fitted["sway"]) if is_same else fitted["sway"]
    for name in _FITTED:
        own[name] = fitted[name]
    own["amplitude"] = fitted["amplitude"] * factor
    own["unit"] = fitted["unit"] * factor + abs(curve.mean()) / tables.LARGEST_ENTRY
    live["tables"][column, : len(curve)] = np.rint(curve / own["unit"])
    if beat["details"]:
        live["tables"][column, WIDE:] = np.rint(detail / own["unit"]).clip(-32767, 32767)


def _recentre(cycle: Item, column: int) -> None:
    """Keep the history's precision where the values now are."""
    own, tally = cycle["profiles"][column], cycle["tallies"][column]
    course = cycle["courses"][column, cycle["trackers"]["now"][column]]
    moved, unit = course["value"] - tally["centre"], own["amplitude"] * max(course["gain"], 0.25)
    unit *= own["amplitude"] > FLAT  # The next cell that differs gives a new one.
    if abs(moved) > unit or not unit / 4.0 < own["code_unit"] < 2.0 * unit:
        history.write(cycle, column, history.read(cycle)[column] - moved, unit)
        tally["centre"], tally["total"] = course["value"], tally["total"] - moved * tally["count"]


def renew(live: Item, new: Item, anew: bool) -> None:
    """`new` was fitted to a copy of `live`. If `anew`, the output need not go on as it was."""
    for column, unit in enumerate(new["profiles"]["unit"]):
        if unit and live["courses"]["weight"][column].any() and not anew:
            _renew_column(live, new, column)
        else:
            code_unit = live["profiles"]["code_unit"][column]
            for part in ("profiles", "trackers", "courses", "tables"):
                live[part][column] = new[part][column]
            live["profiles"]["code_unit"][column] = code_unit
        if unit:
            _recentre(live, column)
    live["marks"] = new["marks"]
    for name in _BEAT:
        live["beat"][name] = new["beat"][name]
