"""True p-values in exact arithmetic, from the definitions, to settle a disagreement."""

from collections import Counter
from fractions import Fraction
from itertools import combinations, permutations, product

from tests import by_definition


def _tail(counts, observed, tail):
    total = sum(counts.values())
    mean = Fraction(sum(value * ways for value, ways in counts.items()), total)
    key = {"less": lambda v: -v, "greater": lambda v: v, "distance": lambda v: abs(v - mean)}[tail]
    return Fraction(sum(n for value, n in counts.items() if key(value) >= key(observed)), total)


def _added(counts, more):
    sums = Counter()
    for (first, ways), (second, more_ways) in product(counts.items(), more.items()):
        sums[first + second] += ways * more_ways
    return sums


def two_sample(x, y, name, tail, ties=None, events=None, strata=None):
    events, strata = (pair and [*pair[0], *pair[1]] for pair in (events, strata))
    scores = by_definition.scores(x, y, name, ties, events, strata)
    scores = [-score for score in scores] if name in by_definition.FLIPPED else scores
    strata, counts = strata or [0] * len(scores), Counter({0: 1})
    for stratum in set(strata):
        rows = [Counter({0: 1})] + [Counter() for _ in range(strata[: len(x)].count(stratum))]
        for score in (s for s, own in zip(scores, strata, strict=True) if own == stratum):
            for picked in range(len(rows) - 1, 0, -1):
                rows[picked].update(_added(rows[picked - 1], {score: 1}))
        counts = _added(counts, rows[-1])
    return _tail(counts, sum(scores[: len(x)]), tail)


def paired(gaps, name, tail, zeros="drop"):
    gaps = [Fraction(str(gap)) for gap in gaps if gap or zeros == "pratt"]
    sizes = [abs(gap) for gap in gaps]
    ranks = by_definition.rank_scores(sizes, lambda r, _: r, "midrank")
    scores = {"wilcoxon": ranks, "mean": sizes, "sign": [1] * len(gaps)}[name]
    counts = Counter({0: 1})
    for gap, score in zip(gaps, scores, strict=True):
        counts = _added(counts, {0: 1, score: 1}) if gap else counts
    return _tail(counts, sum(s for g, s in zip(gaps, scores, strict=True) if g > 0), tail)


def _dealings(values, sizes):
    if not sizes:
        yield ()
        return
    for places in combinations(range(len(values)), sizes[0]):
        rest = [value for place, value in enumerate(values) if place not in places]
        for others in _dealings(rest, sizes[1:]):
            yield ([values[place] for place in places], *others)


def upper_tail(samples, statistic):
    """By listing every way to deal the samples; the first way is the observed one."""
    pooled = [value for sample in samples for value in sample]
    values = [statistic(*groups) for groups in _dealings(pooled, [*map(len, samples)])]
    return _tail(Counter(values), values[0], "greater")


def k_sample(samples, name, ties):
    scores = iter(by_definition.scores([v for s in samples for v in s], [], name, ties))
    scored = [[next(scores) for _ in sample] for sample in samples]
    return upper_tail(scored, lambda *groups: sum(sum(g) ** 2 / len(g) for g in groups))


def jonckheere(*groups):
    pairs = (pair for lower, upper in combinations(groups, 2) for pair in product(lower, upper))
    return sum(2 * (a < b) + (a == b) for a, b in pairs)


def _gaps(x, y):
    """The difference of the two distribution functions at each pooled value."""
    shares = ([Fraction(sum(v <= at for v in s), len(s)) for at in [*x, *y]] for s in (x, y))
    return [a - b for a, b in zip(*shares, strict=True)]


def kolmogorov_smirnov(x, y):
    return max(map(abs, _gaps(x, y)))


def cramer_von_mises(x, y):
    return sum(gap**2 for gap in _gaps(x, y))


def page(table):
    def score(ranks):
        return sum(place * rank for place, rank in enumerate(ranks))

    counts, observed = Counter({0: 1}), 0
    for block in table:
        ranks = by_definition.rank_scores(block, lambda r, _: r, "midrank")
        counts = _added(counts, Counter(map(score, permutations(ranks))))
        observed += score(ranks)
    return _tail(counts, observed, "greater")
