"""The parameters' names for people: `exog[0,price]` for the key `exog[0,1]`."""

from typing import NamedTuple, Self

from streamreg.estimation.request import Request


class ParameterNames(NamedTuple):
    """What the indices of parameters stand for. One column with no name has the name ''."""

    columns: tuple[str, ...]
    exog: tuple[str, ...]
    transition_exog: tuple[str, ...]
    symbols: tuple[str, ...]

    @classmethod
    def of(cls, request: Request) -> Self:
        def numbered(letter: str, count: int) -> tuple[str, ...]:
            return tuple(f"{letter}{index}" for index in range(count))

        axes, data = request.axes, request.data
        return cls(
            axes.columns or (numbered("y", request.columns) if request.columns > 1 else ("",)),
            axes.exog or numbered("x", data.exog.shape[1]),
            axes.transition_exog or numbered("z", data.transition_exog.shape[1]),
            request.labels or tuple(f"{symbol:.15g}" for symbol in request.symbols),
        )

    def label(self, key: str) -> str | None:
        """The name of a key of `Model.parameters()`, or of an entry of a sampler's draws.

        None for what says nothing: the lower half of a covariance, and the logit of staying.
        """
        kind, _, inside = key.removesuffix("]").partition("[")
        if not inside:
            return kind
        regime, *rest = map(int, inside.split(","))
        columns = self.columns
        if kind in ("mean", "intercept", "intercepts", "variances"):
            parts = [columns[rest[0] if rest else 0]]
        elif kind in ("variance", "scale", "scales"):
            row, column = rest or (0, 0)
            if row > column:
                return None
            parts = [columns[row], columns[column]] if row < column else [columns[row]]
            kind = "covariance" if kind == "variance" and row < column else kind
        elif kind == "ar":
            lag, row, column = (*rest, 0, 0)[:3]
            of = f"{columns[column]}." if columns[column] else ""
            parts = [self._term(row, f"{of}L{lag + 1}")]
        elif kind == "exog":
            parts = [self._term(rest[0], self.exog[rest[-1]])]
        elif kind == "logit":
            if rest[0] == regime:
                return None
            parts = [str(rest[0]), ("const", *self.transition_exog)[rest[1]]]
        elif kind in ("probability", "probabilities"):
            parts = ["->".join(self.symbols[index] for index in rest)]
        else:
            return key
        return f"{kind}[{','.join([str(regime), *filter(None, parts)])}]"

    def _term(self, equation: int, regressor: str) -> str:
        return f"{self.columns[equation]}~{regressor}" if self.columns[1:] else regressor
