"""Ctrl-C while Numba compiles."""

import signal
import threading

import numba
import numpy as np
import pytest
from numba.extending import overload

import exactperm as ep
from exactperm.kernels.jit import interruptible


@pytest.fixture
def stalled():
    """A function that doubles, whose compiling is interrupted and then waits to be released."""
    released, waits = threading.Event(), []

    def double(value):
        return 2 * value

    @overload(double)
    def compiled(value):
        if not released.is_set():
            signal.raise_signal(signal.SIGINT)
            waits.append(released.wait(30))
        return lambda value: 2 * value

    yield double, released
    assert waits == [True]


def test_a_kernel_gives_way_at_once_and_works_afterwards(stalled):
    double, released = stalled
    kernel = interruptible(numba.njit(lambda value: double(value) + 1))
    with pytest.raises(KeyboardInterrupt):
        kernel(3)
    released.set()
    assert kernel(3) == 7


def test_so_does_a_users_function(stalled):
    double, released = stalled
    statistic = numba.njit(lambda x, y: double(x.sum()))
    x, y = np.array([4.0, 5.0, 6.0]), np.array([1.0, 2.0, 3.0])
    with pytest.raises(KeyboardInterrupt):
        ep.two_sample(x, y, statistic)
    released.set()
    assert ep.two_sample(x, y, statistic, alternative="greater").pvalue == 1 / 20
