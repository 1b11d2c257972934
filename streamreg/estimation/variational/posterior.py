"""What a variational fit knows beyond its model."""

from dataclasses import dataclass
from typing import Any

from streamreg._types import Floats


@dataclass(frozen=True, eq=False)
class VariationalPosterior:
    """The `details` of a fit by `method="vi"`. The model holds the posterior means."""

    occupancy: Floats  # (K,) the expected number of rows in each regime
    transition_counts: Floats  # (K, K) the Dirichlet parameters

    def summary(self) -> str:
        rows = ", ".join(f"{count:.1f}" for count in self.occupancy)
        return f"Expected rows in each regime: {rows}"

    def to_dict(self) -> dict[str, Any]:
        return {
            "occupancy": self.occupancy.tolist(),
            "transition_counts": self.transition_counts.tolist(),
        }
