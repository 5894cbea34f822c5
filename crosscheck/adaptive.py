"""Is the adaptive sampler's 99% interval honest? It is forced on problems with a known answer.

`python -m crosscheck.adaptive [SEED [COUNT [FAMILY ...]]]` prints a row for each family, and exits
with 1 if under 98% of a family's intervals hold the truth, or if one misses by more than its width.
"""

import math
import sys
import time
import warnings
import zlib
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import count, islice

import numpy as np

import exactperm as ep

PROBLEMS_A_FAMILY = 145
LEAST_COVERAGE = 0.98
DEEPEST = 1e-62
ONE_THREAD = ep.Execution(workers=1)
SIDES = (
    {"alternative": "less"},
    {"alternative": "greater"},
    {},
    {"two_sided": "distance"},
)


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def between(rng, low, high):
    """A whole number, uniform on the log scale."""
    return round(math.exp(rng.uniform(math.log(low), math.log(high))))


def many(rng, low, high):
    """A size. It is often near the greatest, as only large samples have very far tails."""
    return between(rng, pick(rng, low, low, 0.8 * high), high)


def effect(rng, size):
    """A shift in standard deviations: from none to a full separation, but mostly a modest z."""
    z = pick(rng, rng.uniform(0, 4), rng.uniform(3, 8), rng.uniform(3, 8), rng.uniform(6, 40))
    return 2 * z / math.sqrt(size)


def measured(rng, values, kinds=("plain", "skewed", "ratings", "zeros")):
    """Normal values as they might be recorded."""
    match pick(rng, *kinds):
        case "skewed":
            return np.exp(values.clip(max=5) / 1.5).round(1)
        case "ratings":
            return np.digitize(values, np.quantile(values, np.sort(rng.uniform(0.1, 0.9, 4))))
        case "zeros":
            return (values - np.quantile(values, rng.uniform(0.4, 0.8))).clip(0).round(1)
    return values.round(pick(rng, 1, 2))


def groups(rng, sizes, means, **options):
    values = rng.normal(size=sum(sizes)) + np.repeat(means, sizes)
    return np.split(measured(rng, values, **options), np.cumsum(sizes)[:-1])


def two_groups(rng, least, most, **options):
    """Two samples, and a side for which they are evidence."""
    sizes = [many(rng, least, most), many(rng, least, most)]
    shift = effect(rng, 4 / (1 / sizes[0] + 1 / sizes[1]))
    side = pick(rng, *SIDES)
    return groups(rng, sizes, [direction(rng, side) * shift, 0], **options), side


def direction(rng, side):
    return {"less": -1, "greater": 1}.get(side.get("alternative")) or pick(rng, -1, 1)


def two_sample_sums(rng):
    samples, side = two_groups(rng, 8, 150)
    name = pick(rng, "wilcoxon", "mean", "savage", "van-der-waerden", "median")
    return partial(ep.two_sample, *samples, name, **side)


def stratified_sums(rng):
    samples, side = two_groups(rng, 15, 100)
    layers = between(rng, 2, 10)
    strata = [rng.integers(layers, size=len(sample)) for sample in samples]
    name = pick(rng, "wilcoxon", "mean", "van-elteren")
    return partial(ep.two_sample, *samples, name, strata=strata, **side)


def pairs(rng):
    size, side = many(rng, 22, 260), pick(rng, *SIDES)
    gaps = rng.standard_t(4, size) + direction(rng, side) * effect(rng, size) * 0.7
    name = pick(rng, "wilcoxon", "sign", "mean")
    return partial(ep.paired, gaps.round(pick(rng, 0, 1, 2)), statistic=name, **side)


def studentised(rng):
    samples, side = two_groups(rng, 9, 20)
    return partial(ep.two_sample, *samples, pick(rng, "welch", "brunner-munzel"), **side)


def studentised_ratings(rng):
    """Large or unequal groups, which have an exact answer on five levels."""
    sizes, side = rng.permutation([many(rng, 5, 150), many(rng, 20, 150)]), pick(rng, *SIDES[:3])
    shift = direction(rng, side) * effect(rng, 4 / (1 / sizes).sum())
    x = rng.normal(shift, pick(rng, 0.2, 1, 1, 3), sizes[0])
    pooled = measured(rng, np.append(x, rng.normal(size=sizes[1])), ("ratings",))
    name = pick(rng, "brunner-munzel", "brunner-munzel", "welch")
    return partial(ep.two_sample, *np.split(pooled, sizes[:1]), name, **side)


def bunched(rng):
    """A few values that lie close, against many with heavy tails or an outlier."""
    name = pick(rng, "welch", "brunner-munzel", "lepage", "cucconi")
    side = pick(rng, *SIDES[:3]) if name in ("welch", "brunner-munzel") else {}
    shift, size = direction(rng, side) * rng.uniform(0.3, 3.5), between(rng, 4, 8)
    x = rng.normal(shift, pick(rng, 0.05, 0.3, 1, 4), size)
    pooled = measured(rng, np.append(x, rng.standard_t(pick(rng, 1, 2, 30), between(rng, 30, 55))))
    if rng.random() < 0.3:
        pooled[rng.integers(len(pooled))] = pick(rng, -1, 1) * pick(rng, 30, 1000, 10**6)
    x, y = np.split(pooled, [size])
    return partial(ep.two_sample, *pick(rng, (x, y), (-y, -x)), name, **side)


def medians(rng):
    samples, side = two_groups(rng, 9, 120)
    return partial(ep.two_sample, *samples, "median-difference", **side)


def omnibus(rng):
    name = pick(
        rng, "kolmogorov-smirnov", "cramer-von-mises", "anderson-darling", "lepage", "cucconi"
    )
    most = 120 if name == "kolmogorov-smirnov" else 22
    sizes = [many(rng, 9, most), many(rng, 9, most)]
    spread = pick(rng, 1, 1, 5, 1 / 5)
    x = rng.normal(effect(rng, sum(sizes)) * rng.uniform(-1, 1), spread, sizes[0])
    pooled = measured(rng, np.concatenate([x, rng.normal(size=sizes[1])]))
    return partial(ep.two_sample, pooled[: sizes[0]], pooled[sizes[0] :], name)


def lopsided(rng):
    """A few values against many, which can reach a tail in several unlike ways."""
    name = pick(rng, "anderson-darling", "cramer-von-mises", "lepage", "cucconi", "mean", "mood")
    x = rng.normal(rng.uniform(-3.5, 3.5), pick(rng, 0.2, 1, 4), between(rng, 4, 8))
    y = rng.standard_t(pick(rng, 2, 30), between(rng, 40, 70))
    pooled = measured(rng, np.concatenate([x, y]))
    x, y = pooled[: len(x)], pooled[len(x) :]
    if name in ("mean", "mood"):
        return partial(ep.k_sample, [x, y[:8], y[8:]], name)
    return partial(ep.two_sample, x, y, name)


def k_samples(rng):
    k, most, kinds = pick(
        rng,
        (3, 18, ("plain", "skewed", "zeros")),
        (3, 70, ("ratings",)),
        (4, 7, ("plain", "skewed")),
        (4, 12, ("ratings", "zeros")),
    )
    sizes = [between(rng, 3, most) for _ in range(k)]
    samples = groups(rng, sizes, rng.normal(size=k) * effect(rng, sum(sizes)) * 0.7, kinds=kinds)
    return partial(ep.k_sample, samples, pick(rng, "wilcoxon", "mean"))


def three_groups(rng):
    """Large enough that the tail is a ring, of which skewed scores favour a part."""
    sizes, name = (
        [many(rng, 15, 100) for _ in range(3)],
        pick(rng, "wilcoxon", "mood", "median", "mean"),
    )
    means = rng.normal(size=3) * effect(rng, sum(sizes)) * 0.7
    kinds = ("ratings",) if name == "mean" else ("plain", "ratings", "zeros")
    return partial(ep.k_sample, groups(rng, sizes, means, kinds=kinds), name)


def many_groups(rng):
    """Up to 12, on two or three levels, of which one may be rare."""
    k, levels = pick(rng, (between(rng, 5, 12), 2), (between(rng, 4, 6), 3))
    sizes = [many(rng, 4, 40 if levels == 2 else 16) for _ in range(k)]
    sizes = pick(rng, sizes, [sizes[0]] * k)
    values = rng.normal(size=sum(sizes)) + np.repeat(rng.normal(size=k), sizes) * rng.uniform(
        0.4, 3
    )
    values = np.digitize(values, np.quantile(values, np.sort(rng.uniform(0.3, 0.95, levels - 1))))
    return partial(
        ep.k_sample, np.split(values, np.cumsum(sizes)[:-1]), pick(rng, "mean", "savage")
    )


def groups_apart(rng):
    """Nearly separated, so that the tail has a mode for each order of the groups."""
    k, most = pick(rng, (3, 45), (3, 20), (4, 10), (5, 5), (6, 4))
    sizes = [many(rng, 2, most) for _ in range(k)]
    samples = groups(rng, sizes, rng.permutation(k) * rng.uniform(1.2, 5))
    return partial(ep.k_sample, samples, pick(rng, "wilcoxon", "mean", "savage"))


def distributions(rng):
    """Anderson-Darling in k groups, which has an exact answer on few levels."""
    k, most = pick(rng, (3, 16), (3, 30), (4, 8))
    sizes = [many(rng, 3, most) for _ in range(k)]
    spreads = np.repeat(rng.choice([0.3, 1, 1, 3], k), sizes)
    values = spreads * rng.normal(size=sum(sizes)) + np.repeat(rng.normal(0, 1.5, k), sizes)
    values = np.digitize(values, np.quantile(values, np.sort(rng.uniform(0.1, 0.9, 4))))
    return partial(ep.k_sample, np.split(values, np.cumsum(sizes)[:-1]), "anderson-darling")


def trends(rng):
    k, side = between(rng, 3, 6), pick(rng, *SIDES)
    sizes = [many(rng, 4, 30) for _ in range(k)]
    means = np.linspace(0, 1.5, k) * direction(rng, side) * effect(rng, sum(sizes))
    values = rng.normal(size=sum(sizes)) + np.repeat(means, sizes)
    values = measured(rng, values, ("ratings",)) if k == 3 else values
    return partial(ep.k_sample, np.split(values, np.cumsum(sizes)[:-1]), "jonckheere", **side)


def blocks(rng):
    name = pick(rng, "friedman", "friedman", "page")
    k = pick(rng, 3, 4) if name == "friedman" else between(rng, 3, 7)
    size, side = many(rng, 10, 90 if k == 3 else 25), pick(rng, *SIDES) if name == "page" else {}
    means = np.linspace(0, 1.5, k) * direction(rng, side) if name == "page" else rng.normal(size=k)
    table = rng.normal(size=(size, k)) + means * effect(rng, size * k)
    return partial(ep.blocks, measured(rng, table), name, **side)


def far_blocks(rng):
    name = pick(rng, "friedman", "cochran", "mean", "quade")
    shapes = {"friedman": ((3, 120), (4, 40), (5, 14)), "cochran": ((3, 200), (5, 60), (7, 25))}
    k, most = pick(rng, *shapes.get(name, ((3, 40), (4, 14))))
    size = between(rng, most // 2, most)
    means = pick(rng, rng.normal(size=k), 2 * np.eye(k)[0], np.linspace(0, 2, k))
    table = rng.normal(size=(size, k)) + means * pick(rng, 6, 12, 30) / math.sqrt(size)
    if name == "cochran":
        return partial(ep.blocks, table > np.quantile(table, rng.uniform(0.1, 0.9)), name)
    return partial(ep.blocks, (3 * measured(rng, table / table.std())).round(), name)


def stratified_groups(rng):
    k, most = pick(rng, (3, 30), (3, 20), (4, 10))
    sizes, layers = [many(rng, 4, most) for _ in range(k)], pick(rng, 2, 3, 5)
    means = rng.normal(size=k) * pick(rng, 1.5, 3, 6)
    samples = groups(rng, sizes, means, kinds=("ratings", "zeros", "skewed"))
    strata = [rng.integers(layers, size=size) for size in sizes]
    return partial(ep.k_sample, samples, pick(rng, "wilcoxon", "mean"), strata=strata)


def correlations(rng):
    name, is_tied = pick(rng, "spearman", "kendall", "pearson"), rng.random() < 0.5
    size = many(rng, 20, 90) if is_tied or name == "kendall" else between(rng, 10, 15)
    side, x = pick(rng, *SIDES), rng.normal(size=size)
    y = rng.normal(size=size) + x * direction(rng, side) * effect(rng, size)
    if is_tied:
        x, y = np.digitize(x, [-0.7, 0.4]), measured(rng, y, ("ratings",))
    elif name == "pearson":
        x, y = (3 * x).round(), (3 * y / y.std()).round()
    return partial(ep.correlation, x, y, name, **side)


def tables(rng):
    shape, most = pick(rng, ((2, 3), 20_000), ((2, 5), 400), ((3, 3), 200), ((3, 4), 70))
    size = between(rng, 30, most)
    chances = np.outer(*(rng.dirichlet(np.full(length, 3.0)) for length in shape))
    chances *= np.exp(rng.normal(size=shape) * effect(rng, size) * 0.7)
    table = rng.multinomial(size, (chances / chances.sum()).ravel()).reshape(shape)
    return partial(ep.contingency, table, pick(rng, "fisher", "chi-square", "likelihood-ratio"))


def far_tables(rng):
    """Uneven margins, and at times a heavy diagonal."""
    shape, most = pick(
        rng, ((2, 3), 2000), ((2, 5), 400), ((3, 3), 250), ((3, 4), 80), ((4, 4), 45)
    )
    size, evenness = between(rng, most // 3, most), pick(rng, 1.0, 3.0, 30.0)
    chances = np.outer(*(rng.dirichlet(np.full(length, evenness)) for length in shape))
    chances *= np.exp(rng.normal(size=shape) * pick(rng, 8, 20, 40) / math.sqrt(size))
    chances[np.diag_indices(min(shape))] *= pick(rng, 1, 1, 30)
    table = rng.multinomial(size, (chances / chances.sum()).ravel()).reshape(shape)
    return partial(ep.contingency, table, pick(rng, "fisher", "chi-square", "likelihood-ratio"))


def ratio_of_means(x, y, axis):
    """It rises with the total of x, and so has the tails of "mean"."""
    return (1 + x.mean(axis)) / (1 + y.mean(axis))


def total_of_squares(x, y, axis):
    """No tilt is known to suit it, so it is split."""
    return (x * x).sum(axis)


def between_groups(a, b, c, axis):
    return sum(sample.sum(axis) ** 2 / sample.shape[axis] for sample in (a, b, c))


def functions(rng):
    """A user's function, and the built-in statistic that has the same p-value."""
    if rng.random() < 0.3:
        sizes = [between(rng, 4, 12) for _ in range(3)]
        samples = groups(rng, sizes, rng.normal(size=3) * effect(rng, sum(sizes)) * 0.7)
        return partial(ep.k_sample, samples, between_groups), partial(ep.k_sample, samples, "mean")
    (x, y), side = two_groups(rng, 8, 30)
    least, side = min(x.min(), y.min()), side if "alternative" in side else {}
    if rng.random() < 0.5:
        x, y = ((10 * (sample - least)).round() for sample in (x, y))
        squares = partial(ep.two_sample, x * x, y * y, "mean", **side)
        return partial(ep.two_sample, x, y, total_of_squares, **side), squares
    test = partial(ep.two_sample, (x - least).round(2), (y - least).round(2), **side)
    return partial(test, ratio_of_means), partial(test, "mean")


FAR_FAMILIES = (
    studentised_ratings,
    bunched,
    many_groups,
    groups_apart,
    distributions,
    far_blocks,
    stratified_groups,
    far_tables,
)
FAMILIES = (
    two_sample_sums,
    stratified_sums,
    pairs,
    studentised,
    medians,
    omnibus,
    lopsided,
    k_samples,
    three_groups,
    trends,
    blocks,
    correlations,
    tables,
    functions,
    *FAR_FAMILIES,
)


@dataclass
class Trial:
    """A sampled p-value beside the truth; `miss` is in widths of the interval, 0 if it holds."""

    number: int
    truth: float
    estimate: float
    width: float
    miss: float
    engine: str
    seconds: float

    @property
    def is_wide(self):
        return self.width > (0.3 if self.estimate < 1e-6 else 0.1)


def trials(family, seed, deepest=DEEPEST):
    """Without end. Problems that are too small to sample, or have no known answer, are left."""
    for number in count():
        rng = np.random.default_rng([seed, zlib.crc32(family.__name__.encode()), number])
        made = family(rng)
        forced, known = made if isinstance(made, tuple) else (made, made)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                # Where there is no exact answer, a sample of one says so at no cost.
                truth = known(n_resamples=1, execution=ONE_THREAD)
            except ValueError:  # Such as a sample that is all one value.
                continue
            if truth.guarantee == "sampled" or not deepest < truth.pvalue < 0.6:
                continue
            began = time.process_time()
            found = forced(method="adaptive", rng=number + 10**6 * seed, execution=ONE_THREAD)
        if found.guarantee == "sampled":
            low, high = map(Fraction, found.bounds)
            least = Fraction(truth.bounds[0] * (1 - 1e-9))
            most = Fraction(truth.bounds[1] * (1 + 1e-9))
            miss = max(low - most, least - high, 0) / (high - low or high / 10**9)
            seconds = time.process_time() - began
            width = float(1 - low / high)
            yield Trial(number, truth.pvalue, found.pvalue, width, miss, found.engine, seconds)


def main(seed=0, problems=PROBLEMS_A_FAMILY, *names):
    print("| family | problems | by tilting | by splitting | least p | hold the truth ", end="")
    print("| worst miss, in widths | too wide | CPU seconds |\n|---" + "|--:" * 8 + "|")
    is_honest = True
    for family in (family for family in FAMILIES if family.__name__ in names or not names):
        done = list(islice(trials(family, int(seed)), int(problems)))
        held, worst = np.mean([not t.miss for t in done]), max(float(t.miss) for t in done)
        is_honest &= held >= LEAST_COVERAGE and worst <= 1
        cells = (
            family.__name__.replace("_", " "),
            len(done),
            sum(trial.engine == "importance-sampling" for trial in done),
            sum(trial.engine == "multilevel-splitting" for trial in done),
            f"{min(trial.truth for trial in done):.0e}",
            f"{held:.1%}",
            f"{worst:.2f}",
            sum(trial.is_wide for trial in done),
            f"{sum(trial.seconds for trial in done):.0f}",
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        for trial in done:
            if trial.miss or trial.is_wide:
                print(" ", family.__name__, trial, file=sys.stderr)
    return not is_honest


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
