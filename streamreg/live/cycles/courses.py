"""Reading a course outside the kernels, as `tracking` does inside them."""

from streamreg.live._views import Item
from streamreg.live.cycles.state import LONGEST_NOISE


def predict(course: Item, height: float) -> float:
    return float(course["value"] + course["gain"] * (height - course["height"]))


def level(course: Item, spread: float) -> float:
    """What the output is for a value that is just as predicted."""
    risen = predict(course, course["pivot"]) - course["anchor"]
    reach = LONGEST_NOISE * course["scale"] * spread
    noise = max(min(risen, reach), -reach)
    return float(course["output"] + risen - noise + noise / course["scale"])
