"""Work keeps to `max_memory` however many threads run, and `auto` takes no needless detour."""

import threading
import time
import tracemalloc
import warnings
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines import lattice_path, methods
from exactperm.engines.linear import cdf
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Probability, Tail
from exactperm.engines.resampling.exchange_order import Exchanges
from exactperm.execution.runner import Runner


def normal(*sizes, digits=15):
    rng = np.random.default_rng(3)
    return [rng.normal(size=size).round(digits) for size in sizes]


def test_spread_holds_no_more_pieces_than_fit():
    seen = set()

    def work(piece):
        seen.add(threading.get_ident())
        time.sleep(0.01)
        return piece

    runner = Runner(ep.Execution(workers=8, max_memory=250))
    assert runner.spread(work, range(24), seconds=24, memory=100) == list(range(24))
    assert len(seen) <= 2


@pytest.mark.parametrize(
    "statistic", ["welch", "brunner-munzel", "median-difference", "anderson-darling", "cucconi"]
)
def test_threads_take_longer_batches_where_there_is_room_and_count_the_same(statistic, monkeypatch):
    stepped, rows, counts = Exchanges._stepped, [], set()

    def spied(source, *given):
        rows[-1].add(source.rows)
        return stepped(source, *given)

    monkeypatch.setattr(Exchanges, "_stepped", spied)
    options = {"method": "enumerate", "two_sided": "distance"}
    for settings in ({"workers": 1}, {"workers": 2, "max_memory": 2**24}, {"workers": 2}):
        rows.append(set())
        execution = ep.Execution(**settings)
        result = ep.two_sample(*normal(10, 11, digits=1), statistic, **options, execution=execution)
        counts.add(result.count)
    alone, cramped, roomy = map(max, rows)
    assert alone == cramped < roomy
    assert len(counts) == 1
    assert None not in counts


OUTLYING = normal(5000, 5000)
OUTLYING[0][0] = 1e12


@pytest.mark.parametrize(
    ("engine", "data", "statistic", "method", "spare"),
    [
        ("power-sums", normal(8, 100_000, digits=5), "mean", "exact", 0),
        ("sorted-pairs", normal(3, 3000), "mean", "exact", 0),
        ("outliers", OUTLYING, "mean", "auto", 2**26),
        ("lattice-path", normal(40_000, 40_000), "kolmogorov-smirnov", "auto", 0),
        ("exchange", normal(1, 1_500_000, digits=3), "mean", "enumerate", 0),
        ("k-sample-split", normal(6, 6, 7), "savage", "exact", 2**24),
    ],
)
def test_an_engine_keeps_to_a_cap_that_is_just_its_price(
    engine, data, statistic, method, spare, monkeypatch
):
    """Engines that learn their needs on the way get `spare` bytes more."""
    take, prices, peaks = Offer.take, [], []

    def traced(offer, runner):
        prices.append(offer.memory)
        tracemalloc.start()
        try:
            return take(offer, runner)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    def run(**settings):
        options = {"method": method, "execution": ep.Execution(**settings)}
        if len(data) > 2:
            return ep.k_sample(data, statistic, **options)
        return ep.two_sample(*data, statistic, **options)

    with warnings.catch_warnings(action="ignore"):
        free = run()
        monkeypatch.setattr(Offer, "take", traced)
        run()
        cap, peaks[:] = max(int(max(prices)) + 1 + spare, 2**20), []
        capped = run(max_memory=cap, workers=8)
    assert capped.engine == engine
    assert capped.pvalue == pytest.approx(free.pvalue, rel=1e-3)
    assert 0 < max(peaks) <= cap


def test_lattice_paths_add_up_over_many_calls(monkeypatch):
    data = normal(150, 170, digits=2)
    counted = ep.two_sample(*data, "kolmogorov-smirnov")
    monkeypatch.setattr(lattice_path, "_SMALL_CELLS", 0)
    monkeypatch.setattr(lattice_path, "_STEPS_A_CALL", 7)
    walked = ep.two_sample(*data, "kolmogorov-smirnov")
    assert (walked.pvalue, walked.midp) == pytest.approx((counted.pvalue, counted.midp), rel=1e-13)


def test_auto_takes_an_exact_answer_that_is_quicker_than_a_sample():
    result = ep.two_sample(*normal(3000, 3000), "kolmogorov-smirnov")
    problem, hurried = result._basis.evaluated.problem, Request(seconds=1e-3)
    tails = methods.solve(problem, hurried, Runner())
    assert float(tails.upper.inclusive.value) == result.pvalue
    few_draws = Request(seconds=1e-3, n_resamples=99)
    assert methods.solve(problem, few_draws, Runner()).engine == "sampling"


def test_auto_tells_of_a_long_sample_before_it_starts():
    execution = ep.Execution(max_memory=80 * 2**20)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(UserWarning, match=r"bounds need .* MiB.* Drawing 100,000 .* minutes"),
    ):
        data = normal(400_000, 400_000, digits=9)
        ep.two_sample(*data, "savage", n_resamples=100_000, execution=execution)


def test_auto_prefers_a_sample_to_bounds_that_say_nothing(monkeypatch):
    anything = Probability.between(Fraction(0), Fraction(1, 2), Fraction(1))
    monkeypatch.setattr(cdf, "lower_tail", lambda *_: ("grid", Tail(anything, anything)))
    with pytest.warns(UserWarning, match="sampled"):
        assert ep.two_sample(*normal(40, 40), "savage").guarantee == "sampled"


def test_a_long_step_reports_from_within():
    told = []
    runner = Runner(ep.Execution(progress=lambda done, total: told.append(done / total)))
    for piece, tell in runner.long_steps("ab", [1.0, 9.0]):
        time.sleep(0.11)
        if piece == "b":
            tell(1, 2)
    assert told == pytest.approx([0, 0.1, 0.55, 1], abs=1e-3)
