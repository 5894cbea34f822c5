import functools
import math
import os
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from statistics import mean, median, variance

import numba
import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import counting, functions
from exactperm.engines.resampling.functions import from_function
from tests.engines.resampling.plain import LAYOUTS, enumerated, every_value, plain_tails

SMALL = Layout((4, 3))
DATA = np.array([3.0, 1, 4, 1, 5, 9, 2])


def tails(function, values=DATA, layout=SMALL, distance=False, signed=False):
    return enumerated(Problem(layout, from_function(function, values, layout, signed)), distance)


def exactly(function, values=DATA, layout=SMALL, distance=False):
    data = [Fraction(value) for value in values.tolist()]
    return plain_tails(every_value(function, data, layout), distance)


@pytest.fixture
def looped(monkeypatch):
    monkeypatch.setattr(functions, "_WORTH_COMPILING", 1)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_plain_and_batched_functions_of_any_layout(layout):
    def plain(*samples):
        return sum(weight * max(sample) for weight, sample in enumerate(samples, 1))

    def batched(*samples, axis):
        return sum(weight * sample.max(axis) for weight, sample in enumerate(samples, 1))

    whole = np.random.default_rng(1).integers(0, 9, layout.size)
    expected = exactly(plain, whole, layout, distance=True)
    for values in (whole, whole / 10, whole.astype(object) * Fraction(1, 3)):
        assert tails(plain, values, layout, distance=True) == expected
        assert tails(batched, values, layout, distance=True) == expected


def test_a_numba_function_runs_in_the_loop_and_may_spoil_its_arguments(looped, monkeypatch):
    @numba.njit
    def spoiling(a, b, c):
        if a[0] == 99 and b[0] == 98:
            raise KeyError("mine")
        result = a[0] + a[1] - 2 * b[0] * c[0] * c[1]
        a[0] = b[0] = c[0] = -1
        return result

    layout, values = Layout((2, 1, 2)), np.array([2**55 + 1, 3, 2, 1, 0])
    expected = exactly(lambda a, b, c: sum(a) - 2 * b[0] * c[0] * c[1], values, layout)
    assert tails(spoiling, values, layout) == expected
    monkeypatch.setattr("exactperm.engines.resampling.arrangements._SMALL_CELLS", 0)
    assert tails(spoiling, values, layout) == expected
    with pytest.raises(KeyError, match="mine"):
        tails(spoiling, np.array([99, 1, 2, 98, 3]), layout)


def test_a_numba_function_of_floats_agrees_with_its_batched_twin():
    layout, values = Layout((10, 11)), np.random.default_rng(0).normal(size=21).round(1)
    compiled = numba.njit(lambda x, y: x.mean() - y.max())
    batched = tails(lambda x, y, axis: x.mean(axis) - y.max(axis), values, layout, distance=True)
    assert tails(compiled, values, layout, distance=True) == batched


def test_a_numba_function_refuses_values_that_floats_would_merge():
    values = np.array([10**30 + k for k in range(7)], dtype=object)
    with pytest.raises(ValueError, match="plain Python function"):
        from_function(numba.njit(lambda x, y: x.sum()), values, SMALL)


def test_signed_pairs_give_only_the_first_sample():
    layout, values = Layout.of_blocks(7, 2), np.concatenate([DATA - 3, 3 - DATA])
    assert tails(np.mean, values / 10, layout, signed=True) == exactly(
        lambda x, _: sum(x), values, layout
    )


def test_changing_the_arguments_corrupts_nothing():
    def plain(x, y):
        x -= y.min()
        y[:] = 0
        return x.max()

    def batched(x, y, axis):
        x -= y.min(axis, keepdims=True)
        y[:] = 0
        return x.max(axis)

    values = DATA.copy()
    expected = exactly(lambda x, y: max(x) - min(y))
    assert tails(plain, values) == tails(batched, values) == expected
    assert (values == DATA).all()


def welch(x, y, axis):
    error = x.var(axis, ddof=1) / x.shape[axis] + y.var(axis, ddof=1) / y.shape[axis]
    return (x.mean(axis) - y.mean(axis)) / np.sqrt(error)


def exact_welch(x, y):
    d = mean(x) - mean(y)
    return d * abs(d) / (variance(x) / len(x) + variance(y) / len(y))


IN_FLOATS_AND_EXACTLY = [
    (lambda x, y, axis: x.mean(axis) - y.mean(axis), lambda x, y: mean(x) - mean(y)),
    (lambda x, y, axis: x.sum(axis), lambda x, y: sum(x)),
    (lambda x, y, axis: (x.mean(axis) - y.mean(axis)) ** 2, lambda x, y: abs(mean(x) - mean(y))),
    (lambda x, y, axis: x.var(axis) - y.var(axis), lambda x, y: variance(x) - variance(y)),
    (lambda x, y, axis: x.max(axis) - y.min(axis), lambda x, y: max(x) - min(y)),
    (
        lambda x, y, axis: np.median(x, axis) - np.median(y, axis),
        lambda x, y: median(x) - median(y),
    ),
    (
        lambda x, y, axis: (x[:, :, None] > y[:, None]).mean(axis=(1, 2)),
        lambda x, y: sum(a > b for a in x for b in y),
    ),
    (welch, exact_welch),
]


@pytest.mark.parametrize(("function", "twin"), IN_FLOATS_AND_EXACTLY)
def test_rounding_decides_no_tie_in_any_unit_or_origin(function, twin):
    layout, rng = Layout((4, 4)), np.random.default_rng(0)
    balanced = np.array([1, 2, 7, -10, 3, -3, 0, 0])
    for whole in (balanced, np.array([0, 0, 0, 0, 1, 2, -3, 7]), *rng.integers(-9, 9, (4, 8))):
        expected = exactly(twin, whole, layout)
        for values in (whole, whole / 10, whole / 10 + 1e9, whole * 1e-101, whole * 1e99 / 3):
            assert tails(function, values, layout) == expected


def test_cancellation_inside_the_function_decides_no_tie():
    def careless_variance(x, y, axis):
        return (x * x).mean(axis) - x.mean(axis) ** 2

    for whole in np.random.default_rng(0).integers(0, 9, (30, 7)):
        expected = exactly(lambda x, y: variance(x), whole)
        assert tails(careless_variance, whole / 10 + 1000) == expected


def test_small_real_differences_are_kept():
    values = np.array([1, 2, 3, 4, 1 + 1e-11, 2 + 2e-11, 3 + 4e-11])
    assert tails(lambda x, y: x.sum(), values) == exactly(lambda x, y: sum(x), values)
    outlier = np.array([0.11, 0.2, 0.35, 0.4, 0.57, 0.13, 1e18])
    assert tails(lambda x, y: x.sum(), outlier) == exactly(lambda x, y: sum(x), outlier)
    huge = DATA.astype(np.int64) + 2**51
    assert tails(lambda x, y: float(x.max() - y.min()), huge) == exactly(
        lambda x, y: max(x) - min(y)
    )


def test_infinite_values_and_results_rank_as_extremes():
    def ratio(x, y):
        return math.inf if y.min() == 1 else x.max() / y.min()

    def twin(x, y):
        return math.inf if min(y) == 1 else max(x) / min(y)

    for values in (DATA, DATA[::-1]):
        assert tails(ratio, values) == exactly(twin, values)
    endless = np.where(DATA == 9, math.inf, DATA)
    assert tails(lambda x, y: x.max(), endless) == exactly(lambda x, y: max(x))


@pytest.mark.parametrize("kind", [int, np.float32, Fraction, Decimal, lambda v: 10**30 + int(v)])
def test_any_kind_of_real_result(kind):
    found = tails(lambda x, y: kind(x.sum()), distance=True)
    assert found == exactly(lambda x, y: sum(x), distance=True)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda x, y: {1.0: 0}[x.min()], KeyError, "2.0"),
        (lambda x, y: math.nan if x.min() > 1 else 1.0, ValueError, "NaN for the arrangement"),
        (lambda x, y: x, TypeError, "one number"),
        (lambda x, y: (1.0, 0.5), TypeError, "one number"),
        (lambda x, y, axis: x.sum(), TypeError, "along that axis"),
        (lambda x, y: None, TypeError, "not NoneType"),
        (lambda x, y: 1j, TypeError, "not complex"),
        (lambda x, y: "1", TypeError, "not str"),
    ],
)
def test_a_bad_function_gets_a_clear_error(function, error, message):
    with pytest.raises(error, match=message):
        tails(function)


def test_the_price_follows_the_work_that_is_counted():
    def heavy(x, y):
        return sum(np.mean(x) for _ in range(100))

    prices = [from_function(f, DATA, SMALL).seconds for f in (lambda x, y: x.mean(), heavy, heavy)]
    assert 30 * prices[0] < prices[1] == prices[2]
    truly, seemingly = (
        from_function(f, DATA, SMALL).seconds
        for f in (lambda x, y, axis: x.mean(axis), lambda x, y, axis: [row.mean() for row in x])
    )
    assert 10 * truly < seemingly


def test_a_function_may_itself_run_a_test():
    def nested(x, y):
        return ep.two_sample(x, y, lambda a, b: a.sum()).statistic

    assert ep.two_sample([1, 2], [4], nested, alternative="less").pvalue == 1 / 3


def digest(function):
    return from_function(function, DATA, SMALL).identity()[1][0]


def test_identity_follows_what_a_function_is_made_of():
    def closing(cut):
        return lambda x, y: x.clip(max=cut).sum()

    def named(source):
        scope = {}
        exec(
            f"def helper(x): return x.clip(max=CUT).sum()\n{source}\nf = lambda x, y: helper(x)",
            scope,
        )
        return scope["f"]

    # All of these give the same values, so only their making tells them apart.
    variants = [
        closing(50),
        closing(51),
        closing(np.array([50])),
        closing(np.array([51])),
        lambda x, y: x.clip(max=50).sum(),
        lambda x, y: x.clip(max=51).sum(),
        lambda x, y, cut=50: x.clip(max=cut).sum(),
        lambda x, y, cut=51: x.clip(max=cut).sum(),
        functools.partial(lambda cut, x, y: x.clip(max=cut).sum(), 50),
        functools.partial(lambda cut, x, y: x.clip(max=cut).sum(), 51),
        named("CUT = 50"),
        named("CUT = 51"),
    ]
    assert len({digest(function) for function in variants}) == len(variants)
    assert digest(closing(50)) == digest(closing(50))


def test_identity_ignores_a_count_of_calls():
    calls = []

    def counting(x, y):
        calls.append(1)
        return x.sum()

    assert digest(counting) == digest(counting)


def test_identity_is_the_same_in_another_process():
    script = """
import threading, numpy as np
from exactperm.engines.resampling.functions.digest import function_digest
class Weighted:
    def __init__(self): self.names, self.lock = {"a", "b", "c", None}, threading.Lock()
    def __call__(self, x, y): return np.median(x) * ("a" in {"a", "b", "c"})
inner, mean = Weighted(), np.mean
print(function_digest(lambda x, y: inner(x, y) + mean(y), lambda: None))
"""
    printed = {
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(printed) == 1


def test_a_function_of_one_sample_is_refused_for_two():
    with pytest.raises(TypeError, match="must take every sample before its axis"):
        ep.two_sample([1, 2], [3, 4], np.mean)
    assert ep.paired([1, 2, 3], statistic=np.mean).pvalue == 0.25


@pytest.mark.parametrize("seed", range(20))
def test_floats_of_any_size_add_up_exactly(seed):
    rng = np.random.default_rng(seed)
    powers = rng.integers(*rng.choice([(-1074, 1020), (-1074, -1020), (-3, 3)]), size=seed**2)
    values = np.ldexp(rng.normal(size=len(powers)).round(rng.choice([0, 17])), powers)
    total = counting._exact_sum(*np.frexp(values), counting._SCALE_BITS)
    assert total == sum(map(Fraction, values.tolist())) * counting._SCALE
