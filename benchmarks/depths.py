"""`python -m benchmarks.depths [auto] [WORD ...]` times far tails on up to 1,000 values.

Every kind of statistic meets several layouts, with and without ties, from a moderate tail to the
most extreme arrangement. The method is "adaptive", or "auto" if that is the first word. A row is
run if its name has all the words. It exits with 1 if an interval is too wide or takes too long.
"""

import math
import re
import signal
import sys
import time
import warnings
import zlib
from functools import partial
from itertools import product

import numpy as np
from numba.core import event

import exactperm as ep
from exactperm.kernels.jit import Patience

MOST_SECONDS = 5.0
GIVEN_UP_AFTER = 20.0
# How many standard errors the effect is worth. 21.3 is p = 1e-100.
DEPTHS = {"moderate": 3.5, "far": 10, "farthest": 21.3, "extreme": math.inf}
# To how many decimals the values are rounded, where the noise has variance 1.
TIES = {"untied": 12, "tied": 1, "coarse": 0}
FOR_SPREAD = "mood", "klotz", "fligner"


def values(rng, pattern, z, digits, spreads=False):
    """Noise, and so much of the pattern that its likelihood ratio is that of z standard errors."""
    pattern = (pattern - pattern.mean()) / pattern.std()
    noise = rng.normal(size=pattern.shape)
    gap = np.diff(np.unique(pattern)).min()
    effect = 12 / gap if z == math.inf else math.sqrt(math.expm1(min(z * z / pattern.size, 3)))
    data = (noise + effect * pattern).round(digits)
    return (data - data.min() + 1) * rng.choice([-1, 1], data.shape) if spreads else data


def samples(sizes, statistic, rng, z, digits, strata=0):
    groups = np.repeat(np.arange(len(sizes)), sizes)
    data, options = values(rng, groups, z, digits, statistic in FOR_SPREAD), {}

    def parted(column):
        return np.split(column, np.cumsum(sizes)[:-1])

    if statistic == "logrank":
        options["events"] = parted(rng.random(len(data)) < 0.7)
    if strata:
        options["strata"] = parted(rng.integers(strata, size=len(data)))
    if len(sizes) == 2:
        return partial(ep.two_sample, *parted(data), statistic, **options)
    return partial(ep.k_sample, parted(data), statistic, **options)


def pairs(count, statistic, rng, z, digits):
    data = values(rng, np.repeat([[1], [0]], count, axis=1), z, digits)
    return partial(ep.paired, *data, statistic)


def blocks(shape, statistic, rng, z, digits):
    data = values(rng, np.tile(np.arange(shape[1]), (shape[0], 1)), z, digits)
    return partial(ep.blocks, data > 0 if statistic == "cochran" else data, statistic)


def points(count, statistic, rng, z, digits):
    x = rng.normal(size=count).round(digits)
    return partial(ep.correlation, x, x if z == math.inf else values(rng, x, z, digits), statistic)


def table(shape, statistic, rng, z, digits):
    """Fewer digits stand for margins that are more uneven."""
    *sides, count = shape
    x = np.sort(rng.normal(size=count))
    y = x if z == math.inf else values(rng, x, z, 12)
    power = 1 + 1 / (1 + digits)
    cuts = [
        np.quantile(v, np.linspace(0, 1, n + 1) ** power)
        for v, n in zip((x, y), sides, strict=True)
    ]
    return partial(ep.contingency, np.histogram2d(x, y, cuts)[0].astype(int), statistic)


TWO = (450, 550), (60, 940), (90, 110), (12, 60)
MANY = (250, 330, 420), (8, 300, 400), (200,) * 5, (20, 40, 60, 80), (50,) * 20, (10,) * 8
BLOCKS = (330, 3), (250, 4), (125, 8), (20, 6), (40, 25)
TABLES = (2, 8, 1000), (3, 3, 1000), (5, 5, 1000), (6, 10, 300)
NONLINEAR = (
    "welch brunner-munzel median-difference kolmogorov-smirnov cramer-von-mises anderson-darling "
    "lepage cucconi"
)
FAMILIES = (
    ("two", samples, TWO, f"wilcoxon savage mean klotz logrank {NONLINEAR}"),
    ("two-strata", partial(samples, strata=6), TWO[::2], "wilcoxon mean logrank"),
    ("paired", pairs, (500, 40), "wilcoxon mean"),
    ("k", samples, MANY, "wilcoxon savage median mood mean logrank jonckheere anderson-darling"),
    ("k-strata", partial(samples, strata=6), MANY[:4], "wilcoxon mean logrank"),
    ("blocks", blocks, BLOCKS, "friedman page quade cochran mean"),
    ("correlation", points, (500, 100, 25), "spearman kendall pearson"),
    ("table", table, TABLES, "fisher chi-square likelihood-ratio trend"),
)


def cases():
    """The ties take turns, so that each statistic meets each kind at each depth."""
    for design, make, shapes, statistics in FAMILIES:
        grid = product(enumerate(statistics.split()), enumerate(shapes), enumerate(DEPTHS))
        for (i, statistic), (j, shape), (k, depth) in grid:
            ties = list(TIES)[(i + j + k) % len(TIES)]
            name = f"{design} {statistic} {spelt(shape)} {ties} {depth}"
            yield name, partial(make, shape, statistic, z=DEPTHS[depth], digits=TIES[ties])


def spelt(shape):
    sizes = np.atleast_1d(shape).tolist()
    is_repeated = len(sizes) > 2 and len(set(sizes)) == 1
    return f"{len(sizes)}×{sizes[0]}" if is_repeated else ",".join(map(str, sizes))


def timed(make, seed, method):
    """The engine, log₁₀ p, the relative width, and the seconds on the clock and the processors."""
    test = make(np.random.default_rng(seed))
    start, used = time.perf_counter(), time.process_time()
    signal.setitimer(signal.ITIMER_PROF, GIVEN_UP_AFTER)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = test(method=method, rng=seed)
        answer = result.engine, result.log_pvalue / math.log(10), width_of(result, caught)
    except KeyboardInterrupt:
        if signal.getitimer(signal.ITIMER_PROF)[0]:
            raise
        answer = "stopped", 0, 1
    signal.setitimer(signal.ITIMER_PROF, 0)
    return *answer, time.perf_counter() - start, time.process_time() - used


def width_of(result, caught):
    """Below the floats only a warning tells it, and there is one if it is too wide."""
    if result.bounds[0] > 1e-300:
        return 1 - result.bounds[0] / result.bounds[1]
    told = re.search(r"relative width of ([\d.e-]*\d)", " ".join(str(w.message) for w in caught))
    return float(told[1]) if told else math.nan


def measure(name, make, method):
    """Print the case's row; true if it is narrow and quick enough."""
    seed = zlib.crc32(name.encode())
    with event.install_recorder("numba:compile") as compiling:
        engine, depth, width, seconds, used = timed(make, seed, method)
    if compiling.buffer:
        engine, depth, width, seconds, used = timed(make, seed + 1, method)
    faults = {"wide": width > (0.3 if depth < -6 else 0.1), "slow": seconds > MOST_SECONDS}
    missed = " ".join(word for word, is_so in faults.items() if is_so)
    figures = f"{depth:.1f} | {width:.2g} | {seconds:.2f} | {used:.2f}"
    print(f"| {name} | {engine} | {figures} | {missed} |", flush=True)
    return not missed


def main(words):
    method = words.pop(0) if words[:1] == ["auto"] else "adaptive"
    Patience.loading = Patience.compiling = 0
    signal.signal(signal.SIGPROF, signal.default_int_handler)
    print("| case | engine | log₁₀ p | width | seconds | processor seconds | missed |")
    print("|---|---|--:|--:|--:|--:|---|")
    chosen = [case for case in cases() if set(words) <= set(case[0].split())]
    met = sum(measure(name, make, method) for name, make in chosen)
    print(f"\n{met} of {len(chosen)} are narrow enough within {MOST_SECONDS:g} s.")
    return met < len(chosen)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
