import numpy as np
import pytest
from scipy import integrate, stats

from streamreg.estimation.bayes import truncated

INTERVALS = [
    (-np.inf, 0.0),
    (1.3, np.inf),
    (-0.5, 2.0),
    (5.9, np.inf),
    (6.1, np.inf),
    (-np.inf, -80.0),
    (1e4, np.inf),
    (0.3, 0.3001),
    (40.0, 40.5),
    (-30.0, np.inf),
]


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_moments_equal_numerical_integrals(lower, upper):
    mode = min(max(0.0, lower), upper)
    reach = 50 / max(abs(mode), 4)

    def log_density(step):
        return -step * (mode + step / 2)

    def integral(function):
        limits = max(lower - mode, -reach), min(upper - mode, reach)
        return integrate.quad(
            lambda s: function(s) * np.exp(log_density(s)), *limits, epsabs=1e-25
        )[0]

    mass = integral(lambda s: 1)
    shift = integral(lambda s: s + reach) / mass - reach
    mean, variance, entropy = truncated.interval_moments(lower, upper)
    assert variance == pytest.approx(integral(lambda s: (s - shift) ** 2) / mass, rel=1e-8, abs=0)
    assert mean == pytest.approx(mode + shift, abs=1e-7 * np.sqrt(variance))
    assert entropy == pytest.approx(np.log(mass) - integral(log_density) / mass, abs=1e-8)


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
def test_draws_follow_the_truncated_normal(lower, upper):
    rng = np.random.default_rng(0)
    draws = [truncated.draw_in_interval(lower, upper, rng) for _ in range(2000)]
    assert stats.kstest(draws, stats.truncnorm(lower, upper).cdf).pvalue > 0.001


def test_a_box_agrees_with_rejection_sampling():
    rng = np.random.default_rng(0)
    centre, covariance = np.array([0.5, 0.0]), np.array([[1.0, 0.5], [0.5, 2.0]])
    box = np.linalg.inv(covariance), np.array([-np.inf, 0.5]), np.array([0.0, 3.0])
    free = rng.multivariate_normal(centre, covariance, 400_000)
    kept = free[((free >= box[1]) & (free <= box[2])).all(axis=1)]

    chain = [centre]
    for _ in range(6000):
        chain.append(truncated.draw_in_box(centre, *box, chain[-1], rng))
    assert np.mean(chain[1:], axis=0) == pytest.approx(kept.mean(axis=0), abs=0.03)
    assert np.var(chain[1:], axis=0) == pytest.approx(kept.var(axis=0), rel=0.1)

    mean, variance = centre.copy(), np.empty(2)
    truncated.box_moments(centre, *box, mean, variance)
    assert mean == pytest.approx(kept.mean(axis=0), abs=0.02)
    assert variance == pytest.approx(kept.var(axis=0), rel=0.05)
