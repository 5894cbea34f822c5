"""The statistics for k samples and blocks by plain enumeration, in exact arithmetic."""

from collections import Counter
from fractions import Fraction
from itertools import combinations, permutations, product


def midranks(values):
    return [
        Fraction(2 * sum(v < value for v in values) + sum(v == value for v in values) + 1, 2)
        for value in values
    ]


def split(values, sizes):
    rest = iter(values)
    return [[next(rest) for _ in range(size)] for size in sizes]


def assignments(values, sizes):
    """Every way to assign the values to groups of these sizes."""
    if len(sizes) == 1:
        yield [list(values)]
        return
    for picked in combinations(range(len(values)), sizes[0]):
        left = [value for at, value in enumerate(values) if at not in picked]
        for rest in assignments(left, sizes[1:]):
            yield [[values[at] for at in picked], *rest]


def tally(statistic, arrangements):
    """The null distribution. Arrangements that hold the same values are evaluated once."""
    null = Counter()
    for groups, times in Counter(tuple(map(tuple, each)) for each in arrangements).items():
        null[statistic(groups)] += times
    return null


def sample_null(statistic, groups):
    pooled = sorted(value for group in groups for value in group)
    return tally(statistic, assignments(pooled, [len(group) for group in groups]))


def block_null(statistic, table):
    return tally(statistic, product(*map(permutations, table)))


def quadratic(groups):
    scores = [score for group in groups for score in group]
    size, total = len(scores), sum(scores)
    between = sum(Fraction(sum(group) ** 2, len(group)) for group in groups)
    shared = Fraction(total**2, size)
    spread = sum(score**2 for score in scores) - shared
    return (size - 1) * (between - shared) / spread if spread else Fraction(0)


def jonckheere(groups):
    pairs = (pair for two in combinations(groups, 2) for pair in product(*two))
    return Fraction(sum((x < y) + (x <= y) for x, y in pairs), 2)


def doubled_ranks(table):
    return [[int(2 * rank) for rank in midranks(row)] for row in table]


def friedman(doubled):
    middle = len(doubled[0]) + 1
    between = sum(
        (sum(column) - len(doubled) * middle) ** 2 for column in zip(*doubled, strict=True)
    )
    spread = sum((rank - middle) ** 2 for row in doubled for rank in row)
    return Fraction((middle - 2) * between, spread or 1)


def page(doubled):
    return Fraction(sum(place * rank for row in doubled for place, rank in enumerate(row, 1)), 2)


def share(null, test):
    return Fraction(sum(times for value, times in null.items() if test(value)), null.total())


def moments(null):
    mean = sum(value * times for value, times in null.items()) / null.total()
    return mean, sum((value - mean) ** 2 * times for value, times in null.items()) / null.total()


def assert_tails(tails, null, value):
    """Every tail that was given is the true count."""
    mean = moments(null)[0]
    distances = Counter()
    for each, times in null.items():
        distances[abs(each - mean)] += times
    wanted = [(tails.lower, null, value, -1), (tails.upper, null, value, 1)]
    if tails.distant:
        wanted.append((tails.distant, distances, abs(value - mean), 1))
    for tail, counts, edge, sign in wanted:
        beyond = sum(times for each, times in counts.items() if sign * (each - edge) > 0)
        assert tail.strict.value == Fraction(beyond, null.total())
        assert tail.inclusive.value == Fraction(beyond + counts[edge], null.total())
        assert tail.strict.counted
        assert tail.inclusive.counted
