"""An, Hu and Shum's eigendecompositions, with row-stochastic matrices.

Both are exact on a model's own frequencies. On a sample they may leave [0, 1].
"""

from collections.abc import Iterator
from itertools import combinations, islice, permutations, product
from typing import NamedTuple

import numpy as np

from streamreg._types import Floats, Ints

# Each choice of contrast gives an estimate whose error grows as its eigenvalues close in, so
# several are tried. Beyond these numbers the best one hardly improves.
_MOST_CONTRASTS = 8
_ANCHOR_SYMBOLS = 4
_MOST_ANCHORS = 36


class Tables(NamedTuple):
    """A categorical model, and the distribution that its windows start from."""

    start: Floats  # (K,) the first regime; or (K, m), the second regime with the first symbol
    transition: Floats  # (K, K)
    emission: Floats  # (K, m); or (K, m, m), by regime, previous symbol and symbol

    def take(self, order: Ints) -> "Tables":
        return Tables(
            self.start[order], self.transition[np.ix_(order, order)], self.emission[order]
        )


def _normalise(rows: Floats) -> Floats:
    totals = rows.sum(axis=-1, keepdims=True)
    uniform = np.full(rows.shape, 1.0 / rows.shape[-1])
    return np.divide(rows, totals, out=uniform, where=np.abs(totals) > 1e-300)  # type: ignore[no-any-return]


def _left_eigenvectors(matrix: Floats) -> Floats:
    """As rows. Noise can turn two close eigenvalues into a complex pair; its two vectors are then
    replaced by two real ones in the same plane."""
    vectors = np.linalg.eig(matrix.T).eigenvectors.T
    return np.asarray(vectors.real + vectors.imag)


def _row_space(matrix: Floats, rank: int) -> Floats:
    return np.linalg.svd(matrix, full_matrices=False).Vh[:rank]


def from_triples(frequencies: Floats, regimes: int) -> Iterator[Tables]:
    """Estimates from the shares (m, m, m) of three consecutive symbols, for m >= regimes.

    With S the table of the first two symbols, and S(w) the same weighted by a function w of the
    third, S^-1 S(w) = E^-1 diag(E[w | regime]) E: the emission matrix E holds its left
    eigenvectors. Then S = E' J E gives the joint distribution J of two consecutive regimes. With
    more symbols than regimes, S is first projected on its leading singular vectors, which pools
    the symbols without a choice of which to merge.
    """
    symbols = len(frequencies)
    pairs = frequencies.sum(axis=2)
    # Dividing by the root of the margins gives every cell about the same sampling noise.
    root = np.sqrt(np.maximum(pairs.sum(axis=0), 1e-12))
    left, singular, right = np.linalg.svd(pairs / np.outer(root, root))
    left, right = left[:, :regimes], right[:regimes]
    inverse = np.linalg.pinv(np.diag(singular[:regimes])) @ (left.T / root)

    leading = right / root
    contrasts = [np.arange(symbols, dtype=np.float64), *leading[1:]]
    contrasts += [a + sign * b for a, b in combinations(leading[1:], 2) for sign in (1, -1)]
    for contrast in contrasts[:_MOST_CONTRASTS]:
        vectors = _left_eigenvectors(inverse @ (frequencies @ contrast) @ leading.T)
        emission = _normalise(vectors @ (right * root))
        unmix = np.linalg.pinv(emission)
        joint = unmix.T @ pairs @ unmix
        yield Tables(joint.sum(axis=1), _normalise(joint), emission)


def from_quadruples(frequencies: Floats, regimes: int) -> Iterator[Tables]:
    """Estimates from four consecutive symbols, when each also depends on the one before it.

    Fix the middle symbols b and c. The table of the outer two is G(b, c) = R(b) D(b, c) N(c), with
    D the diagonal of P(c | b, regime) and N(c) the distribution of the last symbol by regime. So
    G(b', c)^-1 G(b', c') G(b, c')^-1 G(b, c) has the rows of N(c) as its left eigenvectors.
    """
    symbols = len(frequencies)
    outer = frequencies.transpose(1, 2, 0, 3)  # [b, c] is G(b, c)
    before = [
        _row_space(outer[b].transpose(0, 2, 1).reshape(-1, symbols), regimes)
        for b in range(symbols)
    ]
    after = [_row_space(outer[:, c].reshape(-1, symbols), regimes) for c in range(symbols)]

    def reduced(b: int, c: int) -> Floats:
        return before[b] @ outer[b, c] @ after[c].T  # type: ignore[no-any-return]

    common = np.argsort(-outer.sum(axis=(1, 2, 3)), kind="stable")[:_ANCHOR_SYMBOLS].tolist()
    common *= 2 if symbols == 1 else 1
    anchors = product(combinations(common, 2), permutations(common, 2))
    for (b, other_b), (c, other_c) in islice(anchors, _MOST_ANCHORS):
        cycle = np.linalg.pinv(reduced(other_b, c)) @ reduced(other_b, other_c)
        cycle = cycle @ np.linalg.pinv(reduced(b, other_c)) @ reduced(b, c)
        yield _complete(outer, c, _normalise(_left_eigenvectors(cycle) @ after[c]))


def _complete(outer: Floats, anchor: int, anchored: Floats) -> Tables:
    """The whole model from N(anchor).

    G(b, anchor) N(anchor)^-1 is R(b) up to the scale of its columns, and that gives every other
    N(c) with the regimes in the same order. So no monotonicity is needed to match them up.
    """
    past = outer[:, anchor] @ np.linalg.pinv(anchored)  # [b, a, regime]
    mass = np.abs(past.sum(axis=1))
    following = np.einsum("bk,bka,bcad->ckd", mass, np.linalg.pinv(past), outer)
    following = _normalise(following)
    joint = np.einsum("bcad,cdk->kbc", outer, np.linalg.pinv(following))
    emission = _normalise(joint)
    # N(c) = P E(c) for every c, weighted by how often c occurs.
    weight = np.sqrt(outer.sum(axis=(0, 2, 3)))[:, None]
    regimes = len(anchored)
    known = (emission * weight).reshape(regimes, -1)
    wanted = (following.transpose(1, 0, 2) * weight).reshape(regimes, -1)
    return Tables(joint.sum(axis=2), _normalise(wanted @ np.linalg.pinv(known)), emission)
