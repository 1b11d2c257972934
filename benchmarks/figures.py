"""One line of the table of published figures."""

from typing import NamedTuple


class Figure(NamedTuple):
    """Our figure beside the published one, what ours must reach, and whether it does."""

    case: str
    quantity: str
    ours: str
    published: str
    bar: str
    holds: bool
    attainable: bool = True
    """False if the bar is beyond any unbiased estimator, so that a miss is no fault of ours."""

    @property
    def fails(self) -> bool:
        return self.attainable and not self.holds

    def cells(self) -> tuple[str, ...]:
        verdict = "yes" if self.holds else "NO" if self.attainable else "out of reach"
        return self.case, self.quantity, self.ours, self.published, self.bar, verdict
