import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from streamreg import fit
from streamreg._blas import one_blas_thread
from streamreg.estimation.variational import estimator


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, user_api="blas"):
        yield


def test_the_last_of_overlapping_holders_puts_the_setting_back():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert threads() == {1}
    second.__exit__(None, None, None)
    assert threads() == {2}


def test_a_fit_runs_on_one_thread_and_a_failed_one_puts_the_setting_back(monkeypatch):
    def fail(request):
        raise RuntimeError(threads())

    monkeypatch.setattr(estimator, "estimate", fail)
    with pytest.raises(RuntimeError, match=r"^\{1\}$"):
        fit(np.random.default_rng(0).normal(size=(100, 3)), 2, "vi")
    assert threads() == {2}
