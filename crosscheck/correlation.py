"""Correlations, and the further tests of k samples and blocks.

Where R has a statistic but only a large-sample p-value, R itself takes it over every arrangement.
"""

from collections import Counter
from fractions import Fraction
from functools import partial
from itertools import permutations, product

import numpy as np
from scipy import stats

import exactperm as ep
from crosscheck.problems import COIN_WEIGHTS, R_TAILS, Problem, in_r, one_of, samples
from tests import by_definition
from tests.by_definition import TAILS
from tests.designs import twins as group_twins
from tests.engines.correlation import twins
from tests.engines.k_sample.twins import assignments, quadratic, sample_null, split


def true_correlation(x, y, name, tail):
    statistic, x, y = twins.scored(name, x, y)
    if name != "kendall":
        null = twins.product_null(x, y)
    elif len({*x}) == len({*y}) == len(x):
        null = Counter({0: 1})
        for earlier in range(len(x)):
            steps = product(null.items(), range(-earlier, earlier + 1, 2))
            null = Counter()
            for (score, times), step in steps:
                null[score + step] += times
    else:
        null = twins.null_of(statistic, x, y)
    return twins.pvalues(null, statistic(x, y))[tail]


def correlation(peer, theirs, x, y, name, tail):
    ours = partial(ep.correlation, x, y, name, **TAILS[tail])
    return Problem(peer, ours, theirs, partial(true_correlation, x, y, name, tail))


def related(rng, size):
    x, noise = rng.normal(size=(2, size))
    return x, one_of(rng, [-1, 0, 0.5]) * x + noise


def cor_test(rng):
    """It is exact without ties: for Kendall under 50 pairs, and for Spearman under 10."""
    name, tail = one_of(rng, ["kendall", "spearman"]), one_of(rng, ["less", "greater"])
    size = rng.integers(3, 50 if name == "kendall" else 10)
    x, y = (values.argsort().argsort().tolist() for values in related(rng, size))
    call = f"cor.test({in_r(x)}, {in_r(y)}, '{tail}', '{name}', exact = TRUE)$p.value"
    return correlation("R cor.test", call, x, y, name, tail)


def coin_two_values(rng):
    """Where x has two values, Spearman's test is Wilcoxon's, for which coin is exact."""
    low, high = samples(rng, 7)
    x, tail = [0] * len(low) + [1] * len(high), one_of(rng, R_TAILS)
    data = f"data.frame(x = {in_r(x)}, y = {in_r(low + high)})"
    sides = {"less": "greater", "greater": "less"}.get(tail, "two.sided")
    test = (
        f"coin::wilcox_test(y ~ factor(x), {data}, distribution = 'exact', alternative = '{sides}')"
    )
    return correlation("coin", f"coin::pvalue({test})", x, low + high, "spearman", tail)


def scipy_kendall(rng):
    x, y = (values.tolist() for values in related(rng, rng.integers(3, 70)))
    theirs = partial(stats.kendalltau, x, y, method="exact")
    return correlation("SciPy", lambda: theirs().pvalue, x, y, "kendall", "doubled")


def scipy_pairings(rng):
    name, tail = one_of(rng, ["spearman", "pearson"]), one_of(rng, ["less", "greater"])
    size = rng.integers(3, 8)
    x, y = ([0.0, 0.1, *(rng.integers(0, 9, size - 2) / 10).tolist()] for _ in "xy")
    u, v = map(stats.rankdata, (x, y)) if name == "spearman" else (x, y)
    options = {"permutation_type": "pairings", "n_resamples": np.inf, "alternative": tail}
    theirs = partial(stats.permutation_test, (v,), lambda v, axis: (v * u).sum(axis), **options)
    return correlation("SciPy", lambda: theirs().pvalue, x, y, name, tail)


def k_samples_kendall(rng):
    """Jonckheere's test is Kendall's with ties in both variables."""
    groups = samples(rng, 3, 3)
    x = [place for place, group in enumerate(groups) for _ in group]
    call = f"kSamples::jt.test(list({', '.join(map(in_r, groups))}), method = 'exact')$JT[5]"
    return correlation("kSamples", call, x, np.concatenate(groups).tolist(), "kendall", "greater")


def upper_tail(observed, null):
    return Fraction(sum(times for value, times in null.items() if value >= observed), null.total())


def k_samples_anderson_darling(rng):
    groups, twin = samples(rng, 3, 3), group_twins.anderson_darling
    call = f"kSamples::ad.test(list({', '.join(map(in_r, groups))}), method = 'exact')$ad[2, 4]"
    call = f"round({call} * 1680) / 1680"  # It rounds its share of these arrangements.
    ours = partial(ep.k_sample, groups, "anderson-darling")
    return Problem(
        "kSamples", ours, call, lambda: upper_tail(twin(groups), sample_null(twin, groups))
    )


def enumerated_in_r(statistic, orders, **columns):
    """The upper tail of an R expression in the order `o`. The first order is the observed one."""
    given = "".join(f"{name} <- {in_r(values)}; " for name, values in columns.items())
    matrix = f"matrix({in_r([at + 1 for order in orders for at in order])}, {len(orders[0])})"
    values = f"s <- apply({matrix}, 2, function(o) as.numeric({statistic})); "
    return f"local({{{given}{values}mean(s >= s[1] - 1e-9 * (1 + s[1]))}})"


def within_threes(count):
    threes = (permutations(range(start, start + 3)) for start in range(0, 3 * count, 3))
    return [[at for three in order for at in three] for order in product(*threes)]


def r_blocks(rng):
    name = one_of(rng, ["quade", "mean", "cochran"])
    table = rng.integers(0, 2 if name == "cochran" else 20, (3, 3)).tolist()
    statistic, twin = {
        "quade": ("quade.test(v[o], g, b)$statistic", group_twins.quade),
        "mean": ("anova(lm(v[o] ~ factor(g) + factor(b)))[1, 4]", group_twins.f_ratio),
        "cochran": ("friedman.test(v[o], g, b)$statistic", group_twins.cochran),
    }[name]
    columns = {"v": np.ravel(table).tolist(), "g": [1, 2, 3] * 3, "b": sorted([1, 2, 3] * 3)}
    call = enumerated_in_r(statistic, within_threes(3)[:36], **columns)
    return Problem(
        "R quade.test, anova, friedman.test",
        partial(ep.blocks, table, name),
        call,
        lambda: upper_tail(twin(table), group_twins.block_null(twin, table)),
    )


def censored(rng):
    return rng.integers(1, 9, 6).tolist(), [1, 1, *rng.integers(0, 2, 4).tolist()]


def coin_strata(rng):
    """The second stratum lacks a group, so the covariance is not that of one stratum."""
    name, (times, events) = one_of(rng, COIN_WEIGHTS), censored(rng)
    groups, strata = [0, 1, 2, 0, 0, 2], [0, 0, 0, 1, 1, 1]
    formula = "survival::Surv(t[o], e[o]) ~ factor(g) | factor(b)"
    statistic = f"coin::statistic(coin::logrank_test({formula}, type = '{COIN_WEIGHTS[name]}'))"
    call = enumerated_in_r(statistic, within_threes(2), t=times, e=events, g=groups, b=strata)

    def grouped(values):
        return [[v for v, own in zip(values, groups, strict=True) if own == g] for g in range(3)]

    def truth():
        scores = by_definition.censored_scores(times, events, name, "risk-set")
        observed, _, null = group_twins.stratified_null(grouped(scores), grouped(strata))
        return upper_tail(observed, null)

    ours = partial(
        ep.k_sample, grouped(times), name, events=grouped(events), strata=grouped(strata)
    )
    return Problem("coin", ours, call, truth)


def survdiff(rng):
    """A group's total of log-rank scores is its expected less its observed events."""
    (times, events), sizes = censored(rng), (1, 2, 3)
    orders = [np.concatenate(groups).tolist() for groups in assignments(range(6), sizes)]
    statistic = "with(survival::survdiff(survival::Surv(t[o], e[o]) ~ g), sum((obs - exp)^2 / n))"
    call = enumerated_in_r(statistic, orders, t=times, e=events, g=[1, 2, 2, 3, 3, 3])
    scores = split(by_definition.censored_scores(times, events, "logrank", "risk-set"), sizes)
    ours = partial(ep.k_sample, split(times, sizes), "logrank", events=split(events, sizes))
    return Problem(
        "survival",
        ours,
        call,
        lambda: upper_tail(quadratic(scores), sample_null(quadratic, scores)),
    )


KINDS = {
    cor_test: 300,
    coin_two_values: 100,
    scipy_kendall: 150,
    scipy_pairings: 200,
    k_samples_kendall: 100,
    k_samples_anderson_darling: 60,
    r_blocks: 90,
    coin_strata: 30,
    survdiff: 30,
}
