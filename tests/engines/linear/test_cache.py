"""Null distributions that are kept between calls change no answer."""

import gc
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.linear import cdf, shift, windows
from exactperm.engines.linear.cache import NULLS, BoundedCache
from exactperm.engines.linear.question import Question, reduce_scores
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner


def calls():
    """Near misses of one another: the same sizes or scores, under other options or designs."""
    rng = np.random.default_rng(14)
    for m, n in [(4, 4), (3, 5), (5, 3), (70, 70), (60, 80), (80, 60), (200, 200)]:
        for _ in range(10):
            x, y = rng.normal(rng.normal(0, 3) / m**0.5, 1, m), rng.normal(size=n)
            options = {
                "alternative": rng.choice(["less", "two-sided"]).item(),
                "two_sided": rng.choice(["doubled", "distance"]).item(),
            }
            yield ep.two_sample, (x, y, "wilcoxon"), options
            yield ep.two_sample, (x, y, "ansari-bradley" if m > 9 else "mood"), options
            if m == n:
                yield ep.paired, (x, y), options
            if m < 9:
                yield ep.two_sample, (x.round(), y.round()), options
                yield ep.two_sample, (x.round(), y.round(), "mean"), options
                yield ep.paired, (x[:3].round(), y[:3].round(), "mean"), options


def answer(call):
    function, arguments, options = call
    return function(*arguments, **options)


def test_answers_are_the_same_with_the_cache_off_full_or_churning_in_threads(monkeypatch):
    monkeypatch.setattr(NULLS, "capacity", 0)
    cold = list(map(answer, calls()))
    assert {result.engine for result in cold} >= {"shift", "fourier"}
    for capacity in (2**24, 2**19):
        monkeypatch.setattr(NULLS, "capacity", capacity)
        NULLS.clear()
        with ThreadPoolExecutor(3) as threads:
            assert list(threads.map(answer, reversed(list(calls())))) == cold[::-1]


@pytest.mark.parametrize("size", [8, 200])
def test_a_second_call_asks_no_engine(size, monkeypatch):
    x, y = np.random.default_rng(size).normal(size=(2, size))
    first = ep.two_sample(x, y)
    monkeypatch.setattr(cdf.planner, "run_best", None)
    assert ep.two_sample(np.exp(x), np.exp(y)) == first


@pytest.mark.parametrize("size", [8, 200])
def test_a_kept_answer_does_not_lift_a_memory_cap(size):
    x, y = np.random.default_rng(size).normal(size=(2, size))
    ep.two_sample(x, y, method="exact")
    with pytest.raises(ep.TooLargeError):
        ep.two_sample(x, y, method="exact", execution=ep.Execution(max_memory=10))


@pytest.mark.parametrize("engine", ["shift", "fourier.inversion"])
@pytest.mark.parametrize("layout", [Layout((60, 80)), Layout((15, 2985)), Layout.of_blocks(140, 2)])
def test_every_window_agrees_with_true_counts(engine, layout, monkeypatch):
    monkeypatch.setattr(windows, "_ENGINES", (engine,))
    monkeypatch.setattr(windows, "_MOST_SECONDS", 1.0)
    scores = np.arange(1, layout.size + 1)
    if layout.strata is not None:
        scores[140:] = 0
    null = reduce_scores(scores, layout).sum
    below = list(accumulate(true_counts(null)))
    _, top, width = windows._grid(null)
    ends = [top - place * width + step for place in range(12) for step in (0, 1 - width, -7)]
    for cut in (cut for cut in ends if cut > null.least):
        _, tails = windows.look_up(Question(null, (cut - 1, cut)), Request(), Runner())
        for at, tail in zip((cut - 1, cut), tails, strict=True):
            assert abs(tail.value / Fraction(below[at - null.least], null.total) - 1) < 2e-11


def true_counts(null):
    (stratum,) = null.strata
    if stratum.picks is None:
        return shift.integer_counts(null, Runner())
    # The Gaussian binomial coefficient, a factor at a time.
    m, n = stratum.picks, stratum.size - stratum.picks
    counts = np.zeros(m * n + 1, object)
    counts[0] = 1
    for i in range(1, m + 1):
        counts[n + i :] = counts[n + i :] - counts[: -n - i]
        for start in range(i):
            counts[start::i] = counts[start::i].cumsum()
    return counts.tolist()


def test_what_is_in_use_stays_and_the_rest_goes():
    cache, made = BoundedCache(100_000), []

    def get(key, size=3000):
        return cache.get(key, lambda: (made.append(key) or key, size))

    for key in range(100):
        assert (get("often"), get(key)) == ("often", key)
    get(0), get("huge", 50_000), get("huge", 50_000)
    assert [made.count(key) for key in ("often", 0, "huge")] == [1, 2, 2]


@pytest.mark.parametrize("size", [6, 30])
def test_the_memory_held_is_within_the_capacity(size, monkeypatch):
    monkeypatch.setattr(NULLS, "capacity", 2**17)
    samples = np.random.default_rng(0).normal(size=(80, 2, size)).round(1)
    ep.two_sample(*samples[0])
    tracemalloc.start()
    try:
        for x, y in samples:
            ep.two_sample(x, y)
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
        NULLS.clear()
        gc.collect()
        held -= tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert 2**14 < held <= 2**17
