"""The engines for sums against coin and SciPy, two-sided, on the whole public call."""

import numpy as np
from scipy import stats

import exactperm as ep
from benchmarks.harness import Row, agreement, peak_memory, timed, timed_in_r, timed_in_turns
from exactperm.engines.linear.cache import NULLS
from exactperm.kernels.jit import Patience

IN_COIN = "d <- data.frame(v = c(x, y), g = factor(rep(1:2, c(length(x), length(y)))))"
COIN_TESTS = {"savage": "savage_test", "mood": "mood_test", "wilcoxon": "wilcox_test"}


def normal_data(size, digits=None):
    """Two samples about one standard error apart, so that the p-value is an ordinary one."""

    def make(seed):
        x, y = np.random.default_rng(seed).normal(size=(2, size))
        x += (2 / size) ** 0.5
        return (x, y) if digits is None else (x.round(digits), y.round(digits))

    return make


def ours(statistic, guarantee="exact", **options):
    def call(x, y):
        result = ep.two_sample(x, y, statistic, **options)
        assert result.guarantee == guarantee, result.guarantee
        return result

    return call


def in_coin(statistic, x, y, **limit):
    test = f"{COIN_TESTS[statistic]}(v ~ g, data = d, distribution = 'exact')"
    return timed_in_r("coin", f"{IN_COIN}; pvalue({test})", x=x, y=y, **limit)


def in_scipy(method):
    return lambda x, y: stats.mannwhitneyu(x, y, method=method, use_continuity=False).pvalue


def against_coin(work, statistic, data, target):
    seconds, result = timed(ours(statistic, two_sided="distance"), data, repeats=25)
    theirs, pvalue = in_coin(statistic, *data(1))
    # coin counts values within 1e-8 of the observed one as equal, which blurs real scores.
    agrees = agreement(result.pvalue, pvalue, rtol=1e-6)
    return Row(work, "coin, exact", seconds, theirs, target, agrees)


def against_scipy(work, data, method, target, repeats):
    calls = ours("wilcoxon"), in_scipy(method)
    (seconds, result), (theirs, pvalue) = timed_in_turns(calls, data, repeats)
    agrees = agreement(result.pvalue, pvalue, rtol=1e-9 if method == "exact" else 1e-4)
    peer = "SciPy, exact" if method == "exact" else "SciPy, normal approximation"
    return Row(work, peer, seconds, theirs, target, agrees)


def in_a_loop(work, data, target, calls=200):
    """As in a simulation: whole loops on fresh data take turns, and each side keeps its tables."""

    def batch(seed):
        return [data(seed * calls + call) for call in range(calls)]

    def looped(test):
        return lambda *pairs: [test(x, y) for x, y in pairs]

    test = ours("wilcoxon")
    loops = looped(lambda x, y: test(x, y).pvalue), looped(in_scipy("exact"))
    (seconds, found), (theirs, pvalues) = timed_in_turns(loops, batch, repeats=15)
    answers = zip(found, pvalues, strict=True)
    agrees = agreement(*max(answers, key=lambda pair: abs(pair[0] / pair[1] - 1)))
    return Row(
        f"{work}, in a loop", "SciPy, exact", seconds / calls, theirs / calls, target, agrees
    )


def savage_by_resampling(x, y):
    scores = np.cumsum(1 / np.arange(len(x) + len(y), 0, -1))
    pooled = scores[stats.rankdata(np.concatenate([x, y]), "ordinal") - 1]
    samples = pooled[: len(x)], pooled[len(x) :]
    return stats.permutation_test(
        samples, lambda a, _, axis: a.sum(axis), n_resamples=100_000, rng=0
    ).pvalue


def bounded_savage():
    data = normal_data(100)
    seconds, result = timed(ours("savage", "bounded"), data)
    assert 1 - result.bounds[0] / result.bounds[1] <= 1e-3
    theirs, pvalue = timed(savage_by_resampling, data, repeats=3)
    five_errors = 5 * (2 / (result.pvalue * 100_000)) ** 0.5
    agrees = agreement(result.pvalue, pvalue, five_errors)
    return Row(
        "Savage 100+100, bounded to 1e-3", "SciPy, 100,000 resamples", seconds, theirs, 2, agrees
    )


def large_savage(coin_seconds):
    data = normal_data(30)
    seconds, result = timed(ours("savage", method="exact"), data, repeats=3)
    bounded = ep.two_sample(*data(1), "savage", rtol=1e-4)
    assert bounded.bounds[0] <= result.pvalue <= bounded.bounds[1]
    peak = peak_memory("ep.two_sample(*normal(size=(2, 30)), 'savage', method='exact')")
    assert peak < 2**30
    work = f"Savage 30+30, exact, in {peak / 2**20:.0f} MiB"
    return Row(work, "coin at 18+18", seconds, coin_seconds, 0.5, "inside proven bounds")


def signed_rank():
    data = normal_data(300, 1)
    seconds, result = timed(lambda x, y: ep.paired(x, y, two_sided="distance"), data, repeats=25)
    x, y = data(1)
    test = "wilcoxsign_test(d ~ z, distribution = 'exact', zero.method = 'Wilcoxon')"
    theirs, pvalue = timed_in_r("coin", f"pvalue({test})", d=(x - y).round(1), z=0 * x)
    work = "Signed rank, 300 pairs, rounded to 0.1"
    return Row(work, "coin, exact", seconds, theirs, 200, agreement(result.pvalue, pvalue))


def added_memory():
    data = "x, y = normal(size=(2, 5_000_000))"
    added = peak_memory(f"{data}; ep.two_sample(x, y)") - peak_memory(data)
    assert added <= 0.9 * 2**30, added
    return added


def rows():
    """With the cache of nulls off, but for the calls in a loop."""
    Patience.loading = Patience.compiling = 0
    capacity, NULLS.capacity = NULLS.capacity, 0
    NULLS.clear()
    yield (savage := against_coin("Savage 18+18", "savage", normal_data(18), 2000))
    yield against_coin("Mood 25+25", "mood", normal_data(25), 500)
    yield against_coin("Wilcoxon 200+200, rounded to 0.1", "wilcoxon", normal_data(200, 1), 300)
    yield against_scipy("Wilcoxon 200+200, no ties", normal_data(200), "exact", 20, 5)
    yield against_scipy("Wilcoxon 8+8", normal_data(8), "exact", 1, 501)
    million = "Wilcoxon 500,000+500,000"
    yield against_scipy(f"{million}, rounded to 0.1", normal_data(500_000, 1), "asymptotic", 1, 5)
    yield against_scipy(f"{million}, no ties", normal_data(500_000), "asymptotic", 1 / 2, 5)
    work = f"Wilcoxon 5,000,000+5,000,000, no ties, adding {added_memory() / 2**20:.0f} MiB"
    yield against_scipy(work, normal_data(5_000_000), "asymptotic", 1 / 2, 1)
    yield bounded_savage()
    yield large_savage(savage.theirs)
    yield signed_rank()
    NULLS.capacity = capacity
    yield in_a_loop("Wilcoxon 8+8", normal_data(8), 5)
    yield in_a_loop("Wilcoxon 200+200, no ties", normal_data(200), 3)
