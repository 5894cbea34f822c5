"""Each kind of problem: our call, the peer's call for the same p-value, and the arbiter's."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

import exactperm as ep
from crosscheck import arbiter
from tests.by_definition import TAILS


@dataclass
class Problem:
    """`theirs` is an R expression, or a function for SciPy."""

    peer: str
    ours: partial
    theirs: str | Callable[[], float]
    truth: Callable[[], object]


R_TAILS = {"less": "less", "greater": "greater", "distance": "two.sided"}
R_TIES = {"midrank": "mid-ranks", "risk-set": "mid-ranks", "average": "average-scores"}
# Our name: coin's function, the tie rules that both have, and the largest sample to try.
COIN = {
    "wilcoxon": ("wilcox_test", ["midrank"], 30),
    "mood": ("mood_test", ["midrank", "average"], 12),
    "ansari-bradley": ("ansari_test", ["midrank", "average"], 14),
    "klotz": ("klotz_test", ["midrank", "average"], 8),
    "van-der-waerden": ("normal_test", ["midrank", "average"], 8),
    "savage": ("savage_test", ["risk-set", "average"], 8),
    "median": ("median_test", ["midrank"], 30),
    "conover": ("conover_test", ["midrank", "average"], 9),
    "mean": ("oneway_test", [None], 12),
}
COIN_WEIGHTS = {"logrank": "logrank", "gehan": "Gehan-Breslow", "peto": "Peto-Peto"}


def one_of(rng, choices):
    return list(choices)[rng.integers(len(choices))]


def samples(rng, largest, groups=2, tied=True):
    """Samples in tenths, of which no sample is constant."""
    spread = one_of(rng, [4, 12, 60])
    while True:
        sizes = rng.integers(3, largest + 1, groups)
        pooled = rng.integers(0, spread, sizes.sum()) if tied else rng.permutation(sizes.sum())
        parts = np.split(pooled / 10, sizes.cumsum()[:-1])
        if all(np.ptp(part) for part in parts):
            return [part.tolist() for part in parts]


def in_r(values):
    return f"c({', '.join(map(repr, values))})"


def frame(x, y):
    return f"v = {in_r(x + y)}, g = factor(rep(1:2, c({len(x)}, {len(y)})))"


def two_sample(peer, theirs, data, name, tail, **options):
    ours = partial(ep.two_sample, *data, name, **TAILS[tail], **options)
    return Problem(peer, ours, theirs, partial(arbiter.two_sample, *data, name, tail, **options))


def paired(peer, theirs, gaps, name, tail, **options):
    ours = partial(ep.paired, gaps, statistic=name, **TAILS[tail], **options)
    return Problem(peer, ours, theirs, partial(arbiter.paired, gaps, name, tail, **options))


def in_coin(test, formula, data, tail, more=""):
    exact = f"distribution = 'exact', alternative = '{R_TAILS[tail]}'"
    return f"coin::pvalue(coin::{test}({formula}, data.frame({data}), {exact}{more}))"


def coin_scores(rng):
    name, tail = one_of(rng, COIN), one_of(rng, R_TAILS)
    test, rules, largest = COIN[name]
    data, ties = samples(rng, largest), one_of(rng, rules)
    more = f", ties.method = '{R_TIES[ties]}'" if len(rules) > 1 else ""
    return two_sample(
        "coin", in_coin(test, "v ~ g", frame(*data), tail, more), data, name, tail, ties=ties
    )


def coin_strata(rng):
    name, tail = one_of(rng, ["wilcoxon", "mean", "median"]), one_of(rng, R_TAILS)
    x, y = data = samples(rng, 12)
    strata = [[place % 3 for place in range(len(sample))] for sample in data]
    columns = f"{frame(x, y)}, s = factor({in_r(strata[0] + strata[1])})"
    theirs = in_coin(COIN[name][0], "v ~ g | s", columns, tail)
    return two_sample("coin", theirs, data, name, tail, ties=COIN[name][1][0], strata=strata)


def coin_censored(rng):
    name, tail, data = one_of(rng, COIN_WEIGHTS), one_of(rng, R_TAILS), samples(rng, 8)
    events = [[1, *(rng.random(len(sample) - 1) < 0.7).astype(int).tolist()] for sample in data]
    columns = f"{frame(*data)}, e = {in_r(events[0] + events[1])}"
    more = f", type = '{COIN_WEIGHTS[name]}'"
    theirs = in_coin("logrank_test", "survival::Surv(v, e) ~ g", columns, tail, more)
    return two_sample("coin", theirs, data, name, tail, ties="risk-set", events=events)


def differences(rng):
    return [1.5, -0.2, *(rng.integers(-8, 12, rng.integers(2, 40)) / 10).tolist()]


def coin_pairs(rng):
    gaps, tail, zeros = differences(rng), one_of(rng, R_TAILS), one_of(rng, ["drop", "pratt"])
    more = f", zero.method = '{'Pratt' if zeros == 'pratt' else 'Wilcoxon'}'"
    theirs = in_coin("wilcoxsign_test", "d ~ z", f"d = {in_r(gaps)}, z = 0", tail, more)
    return paired("coin", theirs, gaps, "wilcoxon", tail, zeros=zeros)


def exact_rank_tests(rng):
    tail, name = one_of(rng, ["less", "greater"]), one_of(rng, ["wilcoxon", "mean"])
    test = {"wilcoxon": "wilcox.exact", "mean": "perm.test"}[name]
    is_paired = rng.random() < 0.4
    tenths = [differences(rng)] if is_paired else samples(rng, 20)
    data = [[round(10 * value) for value in sample] for sample in tenths]
    arguments = f"{', '.join(map(in_r, data))}, alternative = '{tail}', exact = TRUE"
    theirs = f"exactRankTests::{test}({arguments})$p.value"
    if is_paired:
        return paired("exactRankTests", theirs, data[0], name, tail)
    return two_sample("exactRankTests", theirs, data, name, tail, ties=COIN[name][1][0])


def k_samples(rng):
    data, name = (
        samples(rng, 4, groups=3),
        one_of(rng, ["wilcoxon", "van-der-waerden", "jonckheere"]),
    )
    arguments = f"list({', '.join(map(in_r, data))}), method = 'exact', Nsim = 1e6"
    if name == "jonckheere":
        ours = partial(ep.k_sample, data, name, alternative="greater")
        theirs = f"tail(kSamples::jt.test({arguments})$JT, 1)"
        return Problem(
            "kSamples", ours, theirs, partial(arbiter.upper_tail, data, arbiter.jonckheere)
        )
    theirs = (
        f"kSamples::qn.test({arguments}, test = '{'KW' if name == 'wilcoxon' else 'vdW'}')$qn[3]"
    )
    ours = partial(ep.k_sample, data, name, ties="average")
    return Problem("kSamples", ours, theirs, partial(arbiter.k_sample, data, name, "average"))


def scipy_ranks(rng):
    tail, data = one_of(rng, ["less", "greater"]), samples(rng, 30, tied=False)
    gaps = differences(rng)
    if rng.random() < 0.3:
        signs = sum(gap > 0 for gap in gaps), sum(gap != 0 for gap in gaps)
        return paired(
            "SciPy", lambda: stats.binomtest(*signs, alternative=tail).pvalue, gaps, "sign", tail
        )
    name = one_of(rng, ["wilcoxon", "ansari-bradley"])
    test = partial(stats.mannwhitneyu, method="exact") if name == "wilcoxon" else stats.ansari
    return two_sample(
        "SciPy", lambda: test(*data, alternative=tail).pvalue, data, name, tail, ties="midrank"
    )


def scipy_omnibus(rng):
    data = samples(rng, 8, tied=False)
    name, test, definition = one_of(
        rng,
        [
            ("kolmogorov-smirnov", stats.ks_2samp, arbiter.kolmogorov_smirnov),
            ("cramer-von-mises", stats.cramervonmises_2samp, arbiter.cramer_von_mises),
        ],
    )
    ours, truth = partial(ep.two_sample, *data, name), partial(arbiter.upper_tail, data, definition)
    return Problem("SciPy", ours, lambda: test(*data, method="exact").pvalue, truth)


def scipy_page(rng):
    treatments = rng.integers(3, 7)
    table = [rng.permutation(treatments).tolist() for _ in range(rng.integers(2, 12))]
    ours = partial(ep.blocks, table, "page", alternative="greater")
    theirs = partial(stats.page_trend_test, table, method="exact")
    return Problem("SciPy", ours, lambda: theirs().pvalue, partial(arbiter.page, table))


KINDS = {
    coin_scores: 1500,
    coin_strata: 250,
    coin_censored: 400,
    coin_pairs: 300,
    exact_rank_tests: 600,
    k_samples: 300,
    scipy_ranks: 400,
    scipy_omnibus: 150,
    scipy_page: 100,
}
