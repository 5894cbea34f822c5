"""The public calls behind the stored samples. Add to them; a stored case never changes."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import partial
from pathlib import PurePosixPath

import numpy as np
import pandas as pd
from scipy import sparse

import exactperm as ep
from tests.stored import user_functions as own


def spread(count, step, modulus=1009):
    """Distinct tenths in no order, without a generator whose stream might change."""
    return [(step * at * at + 7 * at) % modulus / 10 for at in range(1, count + 1)]


def table(rows, columns, step, modulus=23):
    return np.reshape(spread(rows * columns, step, 100_003), (rows, columns)) * 10 // 1 % modulus


X, Y = [1.1, 2.5, 2.5, 4.0, 7.3, 9.9], [0.4, 1.1, 2.5, 3.2, 0.7]
AFTER = [0.9, 2.5, 1.0, 4.7, 3.1, 8.4]
GROUPS = {"low": [1, 3, 3], "middle": [2, 5, 4.5], "high": [8, 5, 9]}
BLOCKS = [[1, 2, 3], [2, 2, 5], [4, 1, 6], [1, 3, 2]]
EVENTS = [1, 0, 1, 1, 0, 1], [1, 1, 1, 0, 1]
STRATA = list("aabbab"), list("ababb")
ROOTS = np.sqrt(np.arange(2, 14))
OUTLIER = np.array([*ROOTS[:-1], math.pi * 1e12])
LEFT, RIGHT = table(6, 4, 37), table(6, 4, 41) + 2
GAPPED = np.where(LEFT[1, 2] == LEFT, np.nan, LEFT)
SAMPLE = {"method": "monte-carlo", "n_resamples": 199, "rng": 5}

SCORES = (
    "wilcoxon mood savage ansari-bradley siegel-tukey klotz van-der-waerden median conover mean"
)
NONLINEAR = (
    "welch brunner-munzel median-difference kolmogorov-smirnov cramer-von-mises anderson-darling "
    "lepage cucconi"
)


def ordered(codes):
    return pd.Series(pd.Categorical.from_codes(codes, ["poor", "fair", "good"], ordered=True))


def frame(values):
    return pd.DataFrame(values, columns=["a", "b", "c", 4])


def two(*given, **options):
    return partial(ep.two_sample, *given, **options)


def pairs(*given, **options):
    return partial(ep.paired, *given, **options)


def groups(*given, **options):
    return partial(ep.k_sample, *given, **options)


def blocks(*given, **options):
    return partial(ep.blocks, *given, **options)


def used(make):
    """The same, once all that it works out on demand has been asked for."""

    def made():
        found = make()
        repr(found), found.total
        if isinstance(found, ep.Result):
            _ = found.estimate
        if not hasattr(found, "names"):
            null = getattr(found, "distribution", found)
            null.cdf(null.ppf(0.3)), null.guarantee, null.critical_value(0.1)
        return found

    return made


def null_of(make):
    return lambda: make().distribution


ONE = {
    **{name: two(X, Y, name) for name in f"{SCORES} {NONLINEAR}".split()},
    **{name: two(X, Y, name, events=EVENTS) for name in ("logrank", "gehan", "peto")},
    **{
        f"{name}-strata": two(X, Y, name, strata=STRATA)
        for name in ("van-elteren", "mean", "welch")
    },
    "logrank-strata": two(X, Y, "logrank", events=EVENTS, strata=STRATA, ties="average"),
    "logrank-no-flags": two(X, Y, "logrank"),
    **{f"paired-{name}": pairs(X, AFTER, name) for name in ("wilcoxon", "sign", "mean")},
    "paired-pratt": pairs(X, AFTER, zeros="pratt", alternative="greater"),
    "paired-alone": pairs([1.5, -0.5, 2, 0, 3, 4.5]),
    "paired-rounded": pairs(X, AFTER, digits=0),
    "paired-all-zero": pairs(X, X),
    **{f"k-{name}": groups(GROUPS, name) for name in f"{SCORES} jonckheere".split()},
    "k-two": groups([X, Y], "savage"),
    "k-binary": groups([[0, 1], [1, 1], [0, 0, 1], [1, 1, 1]], "klotz"),
    "k-all-equal": groups([[1, 1], [1], [1, 1]]),
    "k-outlier": groups(OUTLIER.reshape(4, 3)[1:], "mean"),
    **{name: blocks(BLOCKS, name) for name in ("friedman", "page")},
    "less": two(X, Y, alternative="less"),
    "distance": two(X, Y, "mood", two_sided="distance", ties="average"),
    "enumerated": two(X, Y, method="enumerate"),
    "exact": two(X, Y, method="exact", execution=ep.Execution(1, max_memory=2**28)),
    "asymptotic": two(X, Y, method="asymptotic"),
    "k-asymptotic": groups(GROUPS, method="asymptotic"),
    "sampled": two(X, Y, **SAMPLE),
    "sampled-welch": two(X, Y, "welch", **SAMPLE),
    "sampled-generator": lambda: two(X, Y, **SAMPLE | {"rng": np.random.default_rng(3)})(),
    "sampled-blocks": blocks(BLOCKS, **SAMPLE),
    "sampled-unasked": two(spread(40, 37), spread(25, 41), "welch", n_resamples=499),
    "bounded": two(spread(60, 37), spread(60, 41), "klotz"),
    "far-tail": two(np.arange(700) + 700, np.arange(700), "median"),
    "uncounted": two(spread(70, 37), spread(70, 41)),
    "ordinal": two(ordered([0, 1, 1, 2, 2]), ordered([0, 0, 1, 0])),
    "paired-ordinal": pairs(ordered([0, 1, 2, 2]), ordered([0, 0, 1, 0]), "sign"),
    "fractions": two([Fraction(1, 3), Fraction(5, 7), 2], [Fraction(1, 7), Decimal("0.3")], "mean"),
    "huge-integers": two([2**70 + 1, 2**70 + 5, 2**70 + 6], [2**70, 2**70 + 2]),
    "float32": two(np.float32(X), np.float32(Y), "mean"),
    "every-digit": two(ROOTS[::2], ROOTS[1::2], "mean"),
    "outlier": two(OUTLIER[::2], OUTLIER[1::2], "mean"),
    "infinite": two([*X, math.inf], Y),
    "all-equal": two([1, 1, 1], [1, 1], "lepage"),
    "no-overlap": two([1, 2, 3], [4, 5, 6], "brunner-munzel"),
    "labelled": two(pd.Series(X, name="<b>drug</b>"), pd.Series(Y, name="placebo")),
    "omitted": two([*X, None], Y, nan_policy="omit"),
    "adjusted-alone": two(X, Y, adjust="holm"),
    "nan": two([*X, None], Y, nan_policy="propagate"),
    "paired-nan": pairs([1, None, 2], nan_policy="propagate"),
    "k-nan": groups([[1, None], [2, 3]], nan_policy="propagate"),
    "function": two(X, Y, own.gap_of_maxima),
    "function-axis": two(X, Y, own.gap_of_means, two_sided="distance"),
    "function-object": two(X, Y, own.WeightedGap(2)),
    "function-partial": two(X, Y, partial(own.gap_of_means, axis=-1)),
    "paired-function": pairs(AFTER, statistic=own.sum_of_cubes),
    "k-function": groups(GROUPS, own.range_of_sums),
    "blocks-function": blocks(BLOCKS, own.range_of_sums),
    "lambda": two(X, Y, lambda x, y: x.max() - y.min()),
    "column": lambda: ep.two_sample(LEFT, RIGHT, adjust="holm").column(1),
}
MANY = {
    **{f"many-{rule}": two(LEFT, RIGHT, adjust=rule) for rule in (None, "holm", "fdr")},
    "many-westfall-young": two(LEFT, RIGHT, adjust="westfall-young"),
    "many-sampled": two(LEFT, RIGHT, "welch", adjust="westfall-young", **SAMPLE),
    "many-asymptotic": two(LEFT, RIGHT, "mood", method="asymptotic", alternative="less"),
    "many-named": two(frame(LEFT), frame(RIGHT), "mean"),
    "many-mixed": two(frame(LEFT).astype({"a": int}), frame(RIGHT), digits=-1),
    "many-ordinal": two(*(pd.DataFrame({"q": ordered(c)}) for c in ([1, 2, 2], [0, 1, 0, 0]))),
    "many-rows": two(LEFT.T, RIGHT.T, "kolmogorov-smirnov", axis=1),
    "many-omitted": two(GAPPED, RIGHT, nan_policy="omit"),
    "many-masked": two(np.ma.masked_invalid(GAPPED), RIGHT),
    "many-nan": two(GAPPED, RIGHT, nan_policy="propagate", adjust="fdr"),
    "many-censored": two(LEFT, RIGHT[:5], "logrank", events=EVENTS, strata=STRATA),
    "many-paired": pairs(LEFT, RIGHT, zeros="pratt", adjust="holm"),
    "many-paired-alone": pairs(LEFT - RIGHT, statistic="sign"),
    "many-counted-together": two(table(4, 260, 37), table(4, 260, 41), adjust="fdr"),
    "many-long": two(table(70, 2, 37), table(70, 2, 41), "median"),
    "many-function": two(LEFT, RIGHT, own.gap_of_means),
    "many-lambda": two(LEFT[:4], RIGHT[:4], lambda x, y: x.max() - y.min()),
}
_USED = (
    "wilcoxon savage mean logrank van-elteren-strata welch kolmogorov-smirnov lepage paired-mean "
    "k-wilcoxon k-jonckheere friedman page sampled bounded uncounted function many-holm"
)
DISTRIBUTIONS = {
    "null": partial(ep.null_distribution, "mood", 5, 5),
    "null-path": partial(ep.null_distribution, "kolmogorov-smirnov", 6, 4),
    "null-unlisted": partial(ep.null_distribution, "savage", 40, 40),
    **{
        f"null-of-{name}": null_of(ONE[name])
        for name in ("peto", "paired-pratt", "k-mood", "page", "sampled-generator", "function")
    },
}
RESULTS = ONE | MANY
RESULTS |= {f"{name}-used": used(RESULTS[name]) for name in _USED.split()}
DISTRIBUTIONS |= {f"{name}-used": used(make) for name, make in DISTRIBUTIONS.items()}
DISTRIBUTIONS["null-unseeded-used"] = used(null_of(two(X, Y, **SAMPLE | {"rng": None})))
_WITHOUT_NULL = ("nan", "paired-nan", "k-nan", "lambda")
_SLOW = ("bounded", "far-tail", "sampled-unasked")
DISTRIBUTIONS |= {
    f"null-of-{name}": null_of(make)
    for name, make in ONE.items()
    if name not in (*_WITHOUT_NULL, *_SLOW)
}
# Its scores are not worked out until a question needs them.
VAST = {"null-vast": partial(ep.null_distribution, "median", 600_000, 600_000)}
OTHERS = {
    "table": partial(ep.critical_values, "savage", [3, (5, 4)], [0.01, 0.1], rule="nearest"),
    "table-row": lambda: ep.critical_values("mood", 5, 0.05).rows[0],
    "critical-value": lambda: ep.null_distribution("mood", 5, 5).critical_value(0.05, "upper"),
    "no-critical-value": lambda: ep.null_distribution("mood", 2, 2).critical_value(0.01),
    "interval": lambda: ep.two_sample(X, Y).confidence_interval(0.9),
    "endless-interval": lambda: ep.two_sample(X[:2], Y[:2]).confidence_interval(),
    "many-intervals": lambda: ep.two_sample(LEFT, RIGHT).confidence_interval(),
    "execution": ep.Execution,
    "execution-set": partial(ep.Execution, 3, None, PurePosixPath("run.json"), True, 2**20),
    "refusal": partial(ep.TooLargeError, "Too large."),
}
COUNTS = [[4, 1, 0], [1, 3, 2], [0, 1, 4]]
RESULTS |= {
    **{
        name: partial(ep.correlation, X, AFTER, name) for name in ("spearman", "kendall", "pearson")
    },
    "fisher": partial(ep.contingency, [[3, 1], [1, 3]]),
    "chi-square": partial(ep.contingency, COUNTS, "chi-square"),
    "trend": partial(ep.contingency, COUNTS, "trend", column_scores=[0, 0.5, 4]),
    "mantel-haenszel": partial(ep.contingency, [[[3, 1], [1, 3]]] * 2, "mantel-haenszel"),
    "mcnemar": partial(ep.contingency, [[9, 8], [2, 5]], "mcnemar"),
    "k-censored-strata": partial(
        ep.k_sample, GROUPS.values(), "logrank", events=[[1, 0, 1]] * 3, strata=[[0, 0, 1]] * 3
    ),
    "quade": partial(ep.blocks, BLOCKS, "quade"),
    "shifted": two(X, Y, mu=0.3),
    "scale-ratio": two(np.subtract(X, 3).round(1), np.subtract(Y, 2).round(1), "mood"),
    "equivalence": partial(ep.equivalence, X, AFTER, 3, paired=True),
    "pairwise": partial(ep.pairwise, GROUPS, adjust="westfall-young"),
    "adaptive": two(spread(12, 37), spread(12, 41), "welch", method="adaptive", rng=1),
}
OTHERS |= {"markers": partial(ep.markers, LEFT, list("aabbcc"))}
RESULTS["many-sparse"] = lambda: ep.two_sample(sparse.csr_array(LEFT), sparse.csr_array(RIGHT))
PICKLED = RESULTS | DISTRIBUTIONS | VAST | OTHERS
# Drawing is slow, so there is one plot for each way of making one.
PLOTTED = (
    "wilcoxon distance welch paired-mean k-wilcoxon friedman-used sampled function nan lambda "
    "null null-of-page-used"
)

_X, _Y = spread(14, 37), spread(12, 41)
_THREE = [spread(9, step) for step in (37, 41, 43)]
_DRAWS = {"method": "monte-carlo", "n_resamples": 150_000, "rng": 1}
_LEFT, _RIGHT = table(6, 30, 37), table(6, 30, 41) + np.arange(30) % 9
_ROOTS = np.sqrt(np.arange(2, 44))
_OUTLIER = np.array([*_ROOTS[:23], math.pi * 1e12])
# Each is a call, and which of its stages that have several units was stopped, from 0.
CHECKPOINTED = {
    "exchange-sum": (two(_X, _Y, "savage", method="enumerate"), 0),
    "exchange-welch": (two(_X[:11], _Y[:10], "welch", method="enumerate"), 0),
    "exchange-pairs": (pairs(np.subtract(spread(18, 37), 50).round(1), method="enumerate"), 0),
    "exchange-centre": (
        two(_X[:11], _Y[:10], "welch", two_sided="distance", method="enumerate"),
        0,
    ),
    "split": (two(_ROOTS[::2], _ROOTS[1::2] - 0.4, "mean", method="exact"), 0),
    **{f"sample-{name}": (two(_X, _Y, name, **_DRAWS), 0) for name in NONLINEAR.split()},
    "sample-strata": (two(_X, _Y, strata=([0, 1] * 7, [0, 1] * 6), **_DRAWS), 0),
    "sample-censored": (two(_X, _Y, "logrank", events=([0, 1] * 7, [1] * 12), **_DRAWS), 0),
    "sample-outlier": (two(_OUTLIER[::2], _OUTLIER[1::2], "mean", **_DRAWS), 0),
    "sample-distance": (two(_X, _Y, "welch", two_sided="distance", **_DRAWS), 1),
    "sample-unseeded": (two(_X, _Y, **_DRAWS | {"rng": None}), 0),
    "sample-unasked": (two(spread(40, 37), spread(25, 41), "welch"), 0),
    **{f"sample-k-{name}": (groups(_THREE, name, **_DRAWS), 0) for name in ("mood", "jonckheere")},
    "sample-k-outlier": (
        groups(_OUTLIER.reshape(3, 8), "mean", **_DRAWS | {"n_resamples": 9999}),
        0,
    ),
    **{
        f"sample-{name}": (blocks(np.transpose(_THREE), name, **_DRAWS), 0)
        for name in ("friedman", "page")
    },
    "function": (two(_X[:8], _Y[:7], own.gap_of_firsts), 0),
    "function-unasked": (two(spread(20, 37), spread(20, 41), own.gap_of_firsts), 0),
    "columns": (two(_LEFT, _RIGHT, "savage", adjust="holm"), 1),
    "columns-paired": (pairs(_LEFT, _RIGHT, zeros="pratt"), 1),
    "columns-unseeded": (two(_LEFT, _RIGHT, **SAMPLE | {"rng": None}), 1),
    "columns-censored": (two(_LEFT, _RIGHT[:5], "gehan", events=EVENTS, strata=STRATA), 1),
    "within-a-column": (two(table(14, 2, 37), table(12, 2, 41), "welch", **_DRAWS), 0),
    "blocks-of-columns": (two(table(20, 900, 37), table(20, 900, 41)), 0),
    "westfall-young": (two(_LEFT, _RIGHT + 12, adjust="westfall-young"), 2),
    "westfall-young-order": (two(_LEFT, _RIGHT, adjust="westfall-young", **SAMPLE), 2),
    "westfall-young-sample": (two(_LEFT, _RIGHT, adjust="westfall-young", **SAMPLE), 3),
}

_SHIFTED = np.add(spread(30, 41), 55)
_RATINGS = table(5, 5, 37, 9).astype(int) + 2 * np.eye(5, dtype=int)
_ADAPTIVE = {"method": "adaptive", "rng": 1}
CHECKPOINTED |= {
    "adaptive-draws": (two(spread(30, 37), _SHIFTED - 35, **_ADAPTIVE), 0),
    "adaptive-splitting": (two(spread(30, 37), _SHIFTED, **_ADAPTIVE), 0),
    "adaptive-function": (two(spread(30, 37), _SHIFTED, own.gap_of_means, **_ADAPTIVE), 0),
    "rank-sums": (two(table(1500, 400, 37, 23), table(1500, 400, 41, 23)), 0),
    "k-sample-columns": (groups([table(4, 1500, step, 5) for step in (37, 41, 43)]), 0),
    "table-network": (partial(ep.contingency, _RATINGS[:4, :4]), 0),
    "trend": (partial(ep.contingency, 9 * _RATINGS[:4, :4], "trend"), 0),
    "pairings": (partial(ep.correlation, _ROOTS[:12], np.sqrt(_Y), "pearson"), 0),
    "max-t": (partial(ep.pairwise, _THREE, adjust="westfall-young", **_DRAWS), 0),
}
CHECKPOINTED["adaptive-tilted"] = (two(spread(60, 37), np.add(spread(60, 41), 55), **_ADAPTIVE), 0)
CHECKPOINTED["adaptive-tilted-function"] = (
    two(spread(60, 37), np.add(spread(60, 41), 55), own.gap_of_means, **_ADAPTIVE),
    0,
)
