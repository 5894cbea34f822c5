"""What the default method gives on public data, beside the peers' sampling to the same width.

The data come from R's packages at run time. A peer's time is never waited for: a short run is timed
and scaled to the work that the width takes. Where our answer is exact or bounded, that is the width
of `method="adaptive"`. `python -m benchmarks.reach [WORD ...]` prints the rows that hold a word.
"""

import csv
import io
import math
import shutil
import subprocess
import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import stats

import exactperm as ep
from benchmarks.harness import Row, timed_in_r

TARGET = 10
COIN_DRAWS, SCIPY_DRAWS, PARTICLES = 100_000, 2_000, 101
Z = 2.576
# Package, data set, value, group, and any condition on the rows.
TWO_SAMPLES = (
    ("datasets", "ToothGrowth", "len", "supp"),
    ("datasets", "mtcars", "mpg", "am"),
    ("datasets", "CO2", "uptake", "Type"),
    ("datasets", "iris", "Sepal.Length", "Species", "Species != 'setosa'"),
    ("MASS", "birthwt", "bwt", "smoke"),
    ("MASS", "cats", "Hwt", "Sex"),
    ("MASS", "Pima.tr", "glu", "type"),
    ("survival", "lung", "age", "sex"),
    ("boot", "urine", "calc", "r"),
    ("nlme", "Orthodont", "distance", "Sex"),
)
K_SAMPLES = (
    ("datasets", "PlantGrowth", "weight", "group"),
    ("datasets", "chickwts", "weight", "feed"),
    ("datasets", "InsectSprays", "count", "spray"),
    ("datasets", "warpbreaks", "breaks", "tension"),
    ("datasets", "airquality", "Ozone", "Month"),
    ("datasets", "iris", "Sepal.Width", "Species"),
    ("datasets", "morley", "Speed", "Expt"),
    ("MASS", "anorexia", "Postwt", "Treat"),
    ("MASS", "genotype", "Wt", "Mother"),
    ("MASS", "Cushings", "Tetrahydrocortisone", "Type"),
    ("survival", "veteran", "karno", "celltype"),
    ("coin", "alpha", "elevel", "alength"),
    ("boot", "poisons", "time", "poison"),
    ("nlme", "Machines", "score", "Machine"),
)
# Package, data set, value, treatment, block.
BLOCKS = (
    ("datasets", "OrchardSprays", "decrease", "treatment", "rowpos"),
    ("datasets", "CO2", "uptake", "conc", "Plant"),
    ("datasets", "Loblolly", "height", "age", "Seed"),
    ("nlme", "ergoStool", "effort", "Type", "Subject"),
    ("nlme", "Orthodont", "distance", "age", "Subject"),
    ("MASS", "oats", "Y", "N", "interaction(B, V)"),
)
COIN_TESTS = {
    "wilcoxon": "wilcox_test",
    "mean": "oneway_test",
    "kruskal-wallis": "kruskal_test",
    "friedman": "friedman_test",
}
TWO_SAMPLE_NAMES = "wilcoxon mean welch brunner-munzel median-difference anderson-darling"


@dataclass
class Case:
    """`samples` are the groups, or for Friedman's test the treatments."""

    name: str
    statistic: str
    samples: list

    def ours(self, **options):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if self.statistic == "friedman":
                return ep.blocks(np.column_stack(self.samples), **options)
            if self.statistic == "kruskal-wallis":
                return ep.k_sample(self.samples, **options)
            return ep.two_sample(*self.samples, self.statistic, **options)


def exported(package, name, *columns, condition="TRUE"):
    """The complete rows, with labels as numbers; `None` if R lacks the package."""
    numbers = ", ".join([columns[0], *(f"as.integer(factor({label}))" for label in columns[1:])])
    program = (
        f"d <- subset(as.data.frame({package}::{name}), {condition});"
        f"write.csv(na.omit(with(d, data.frame({numbers}))), row.names = FALSE)"
    )
    done = subprocess.run(["Rscript", "-e", program], capture_output=True, text=True)
    if done.returncode:
        print(f"{package}::{name} is absent", file=sys.stderr)
        return None
    return np.array(list(csv.reader(io.StringIO(done.stdout)))[1:], dtype=float)


def cases(words=()):
    for package, name, value, group, *more in TWO_SAMPLES + K_SAMPLES + BLOCKS:
        source = package, name, value, group, *more
        statistics = ["friedman" if source in BLOCKS else "kruskal-wallis"]
        statistics = TWO_SAMPLE_NAMES.split() if source in TWO_SAMPLES else statistics
        titles = {statistic: f"{statistic}, {name}: {value} by {group}" for statistic in statistics}
        titles = {s: title for s, title in titles.items() if any(w in title for w in words or [""])}
        if not titles:
            continue
        if source in BLOCKS:
            table = exported(*source)
            table = None if table is None else table[table[:, 2].argsort(kind="stable")]
        else:
            table = exported(package, name, value, group, condition=next(iter(more), "TRUE"))
        if table is not None:
            samples = [table[table[:, 1] == label, 0] for label in np.unique(table[:, 1])]
            yield from (Case(title, statistic, samples) for statistic, title in titles.items())


def coin_draw(case):
    """The seconds for one draw."""
    if case.statistic not in COIN_TESTS:
        return None
    sizes = list(map(len, case.samples))
    vectors = {"y": np.concatenate(case.samples), "g": np.repeat(range(len(sizes)), sizes)}
    formula = "y ~ factor(g)"
    if case.statistic == "friedman":
        vectors["b"], formula = np.tile(range(sizes[0]), len(sizes)), formula + " | factor(b)"
    call = f"{COIN_TESTS[case.statistic]}({formula}, distribution = approximate({COIN_DRAWS}))"
    seconds, _ = timed_in_r("coin", f"pvalue({call})", **vectors)
    return seconds and seconds / COIN_DRAWS


def scipy_draw(case):
    """The seconds for one draw. Ranks are taken once, where the statistic allows it."""
    samples, kind = case.samples, "samples" if case.statistic == "friedman" else "independent"
    if case.statistic == "friedman":
        samples = list(stats.rankdata(samples, axis=0))
    elif case.statistic in ("wilcoxon", "kruskal-wallis"):
        ranks = stats.rankdata(np.concatenate(samples))
        samples = np.split(ranks, np.cumsum(list(map(len, samples)))[:-1])
    function = {
        "wilcoxon": lambda x, y, axis: x.sum(axis),
        "mean": lambda x, y, axis: x.sum(axis),
        "welch": lambda x, y, axis: stats.ttest_ind(x, y, equal_var=False, axis=axis).statistic,
        "brunner-munzel": lambda x, y, axis: stats.brunnermunzel(x, y, axis=axis).statistic,
        "median-difference": lambda x, y, axis: np.median(x, axis) - np.median(y, axis),
        "anderson-darling": lambda x, y: stats.anderson_ksamp([x, y]).statistic,
    }.get(
        case.statistic, lambda *groups, axis: sum(g.sum(axis) ** 2 / g.shape[axis] for g in groups)
    )
    with warnings.catch_warnings(action="ignore"):
        began = time.perf_counter()
        stats.permutation_test(samples, function, permutation_type=kind, n_resamples=SCIPY_DRAWS)
    return (time.perf_counter() - began) / SCIPY_DRAWS


def hamstest_seconds(case, result, error):
    """For Wilcoxon's far tail, to this standard error of log p. Variance goes as 1/particles."""
    if case.statistic != "wilcoxon" or result.pvalue > 1e-4:
        return None
    try:
        from hamstest import Estimator
        from hamstest.permutation_tests.mannwhitneyutest import MannWhitneyUTest
    except ImportError:
        return None
    high, low = case.samples[:: 1 if result.pvalue_greater < result.pvalue_less else -1]
    ranks = (2 * stats.rankdata(np.concatenate([high, low]))).astype(np.int64)
    estimator = Estimator(MannWhitneyUTest(len(high), len(low), ranks), PARTICLES, seed=0)
    began = time.perf_counter()
    log, reached = estimator.estimate(int(ranks[: len(high)].sum()))
    seconds = time.perf_counter() - began
    if abs(log + math.log(2) - result.log_pvalue) > 5 * reached:
        raise AssertionError(f"the answers differ: ours {result.pvalue!r}, e^{log} × 2 theirs")
    return seconds * (reached / error) ** 2


def peers(case, result):
    """Each peer's seconds to our width."""
    low, high = result.bounds
    width = 1 - low / high if result.guarantee == "sampled" else 0.1 + 0.2 * (high < 1e-6)
    error = -math.log1p(-min(width, 0.99)) / (2 * Z)
    # coin counts both tails at once; for a doubled tail SciPy has half as many hits.
    draws = max((1 - result.pvalue) / result.pvalue / error**2, 100)
    is_doubled = len(case.samples) == 2 and case.statistic != "anderson-darling"
    coin = coin_draw(case)
    return {
        "coin": coin and coin * draws,
        "SciPy": scipy_draw(case) * draws * (1 + is_doubled),
        "hamstest": hamstest_seconds(case, result, error),
    }


def check(case, result):
    """Against a plain sample, which for a far tail shows only that it is far."""
    low, high = case.ours(method="monte-carlo", n_resamples=19_999, rng=1).bounds
    if result.bounds[1] < low - (high - low) / 2 or result.bounds[0] > high + (high - low) / 2:
        raise AssertionError(f"{case.name}: {result.bounds} is far from a sample's {low, high}")


def measured(words=()):
    """Each case, our result and seconds, and the peers' seconds."""
    for case in cases(words) if shutil.which("Rscript") else ():
        # Compiling does not count, and other data leave nothing in a cache.
        Case("", case.statistic, [np.r_[s[1:], 0] for s in case.samples]).ours()
        began = time.perf_counter()
        result = case.ours()
        seconds = time.perf_counter() - began
        check(case, result)
        yield case, result, seconds, peers(case, result)


def width_of(result):
    return 1 - result.bounds[0] / result.bounds[1]


def rows():
    for case, result, seconds, theirs in measured():
        peer = min((name for name in theirs if theirs[name]), key=theirs.get)
        answer = f"p = {result.pvalue:.3g}, {result.guarantee}, width {width_of(result):.2g}"
        yield Row(case.name, f"{peer}, scaled to the width", seconds, theirs[peer], TARGET, answer)


def main(words):
    print(
        "| test | values | p | guarantee | width | seconds | coin | SciPy | hamstest | speed-up |"
    )
    print("|---|--:|--:|---|" + "--:|" * 6)
    tally = Counter()
    for case, result, seconds, theirs in measured(words):
        ratio = min(filter(None, theirs.values())) / seconds
        cells = [case.name, sum(map(len, case.samples)), f"{result.pvalue:.3g}", result.guarantee]
        cells += [f"{width_of(result):.2g}", f"{seconds:.2g}"]
        cells += [f"{taken:.2g}" if taken else "" for taken in theirs.values()]
        print("|", " | ".join(map(str, [*cells, f"{ratio:.2g}×"])), "|", flush=True)
        tally.update(rows=1, proven=int(result.guarantee != "sampled"), quick=int(ratio >= TARGET))
        tally.update(floors=int(width_of(result) > 0.99))
    print(
        f"\nOf {tally['rows']} tests, {tally['proven']} are exact or bounded, {tally['floors']} "
        f"are at a floor, and {tally['quick']} are {TARGET} times as quick as the best peer."
    )


if __name__ == "__main__":
    main(sys.argv[1:])
