"""The variational factor of categorical emissions."""

from streamreg._types import Floats
from streamreg.estimation.bayes.chain import dirichlet_terms, normalise
from streamreg.estimation.bayes.symbols import Symbols
from streamreg.models import Categorical


class SymbolFactors:
    """A Dirichlet for each row of probabilities. `template` gives the symbols and their labels."""

    def __init__(self, symbols: Symbols, template: Categorical) -> None:
        self.symbols = symbols
        self.template = template
        self.posterior = symbols.prior

    def update(self, weights: Floats) -> tuple[Floats, float]:
        counts = self.symbols.counts(weights)
        self.posterior = self.symbols.prior + counts
        expected_logs, divergence = dirichlet_terms(self.symbols.prior, counts)
        return self.symbols.look_up(expected_logs), divergence

    def emission(self) -> Categorical:
        return self.template.replace(probabilities=normalise(self.posterior))
