"""Swapping a new fit into a live cycle, with no break in the output."""

import numpy as np

from streamreg._types import Floats
from streamreg.live._views import Item
from streamreg.live.cycles import folding, history, robust, tables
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
    ratios = was / np.where(now == 0.0, 1.0, now)
    order = np.argsort(ratios)
    weights = np.cumsum(np.abs(was * now)[order])
    misses = np.abs(was - now * ratios[order][np.searchsorted(weights, 0.5 * weights[-1])])
    agree = misses <= 0.25 * np.ptp(old)
    return (
        float(old[agree].std() / new[agree].std())
        if np.ptp(new[agree]) * np.ptp(old[agree])
        else 1.0
    )


def _take_fitted_gain(course: Item) -> float:
    """The fit has seen more turns than the course. Returns the factor that makes the gains agree."""
    gain = course["usual_gain"] = course["gain"]
    course["vv"] += gain * gain * course["hh"] - course["hv"] ** 2 / (course["hh"] + robust.TINY)
    course["hv"], course["av"] = gain * course["hh"], gain * course["ah"]
    return float(1.0 / gain)


def _renew_column(live: Item, new: Item, column: int) -> None:
    beat, own, fitted = new["beat"], live["profiles"][column], new["profiles"][column]
    tracker, courses = live["trackers"][column], live["courses"][column]
    course, curve = courses[tracker["now"]], _curve(new, column)
    fold = folding.Fold(np.empty((0, 0, len(curve))), beat["period"], beat["origin"])
    old = folding.resample(
        _curve(live, column), live["beat"]["period"], live["beat"]["origin"], fold
    )
    level = course["value"] - course["gain"] * course["height"]
    apart = course["output"] - course["anchor"] + course["gain"] * course["pivot"]
    sizes = old.std() * curve.std()
    detail = live["tables"][column, WIDE:] * own["unit"]
    is_alike = sizes and np.mean((old - old.mean()) * (curve - curve.mean())) > _ALIKE * sizes
    factor = _factor(old, curve) if is_alike else 1.0
    gain = new["courses"]["gain"][column, 0] / factor
    is_lost = (
        live["beat"]["upsets"] >= MOST_UPSETS and not 0.5 < course["gain"] / (gain or 1e-9) < 2.0
    )
    if is_alike and not is_lost:
        is_settled = not (live["beat"]["upsets"] or course["leapt"]) and course["gain"] > 0.25
        if is_settled and new["courses"]["gain"][column, 0] == 1.0:
            factor = _take_fitted_gain(course)
        curve *= factor
        curve += _offset(old - curve)
        astray = course["output"] + level + course["gain"] * course["pivot"] - course["anchor"]
        astray -= level + course["gain"] * curve.mean()
        pull = _PULL * fitted["wander"]
        courses["output"] -= np.clip(astray, -pull, pull)
    else:
        factor, first = 1.0, new["courses"][column, 0]
        shift = _offset(course["gain"] * old - first["gain"] * curve) / max(first["gain"], 0.25)
        curve += shift
        first["value"] = first["anchor"] = first["value"] - first["gain"] * shift
        first["output"] = first["value"] + apart
        courses[:], detail[WIDE:] = new["courses"][column], 0.0
        tracker["now"] = tracker["detail_product"] = 0
        tracker["spread"], tracker["spread_rows"] = new["trackers"][["spread", "spread_rows"]][
            column
        ]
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
    turns = (live["beat"]["origin"] - beat["origin"]) / beat["period"]
    tracker["place"] = tracker["place"] * live["beat"]["period"] / beat["period"] + turns
    tracker["off_since"] += turns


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
        if unit and live["profiles"]["unit"][column] and not anew:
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
