"""The coefficients of correlation by plain enumeration, in exact arithmetic."""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations

from tests.engines.k_sample.twins import midranks


def products(x, y):
    return sum(a * b for a, b in zip(x, y, strict=True))


def concordance(x, y):
    """Kendall's S."""
    signs = ((x[i] - x[j]) * (y[i] - y[j]) for i, j in combinations(range(len(x)), 2))
    return sum((sign > 0) - (sign < 0) for sign in signs)


def scored(name, x, y):
    """The statistic that rises with the named coefficient, and the numbers that it takes."""
    x, y = ([Fraction(str(value)) for value in values] for values in (x, y))
    if name != "pearson":
        x, y = ([int(2 * rank) for rank in midranks(values)] for values in (x, y))
    return concordance if name == "kendall" else products, x, y


def null_of(statistic, x, y):
    """Every distinct order of y stands for equally many pairings."""
    return Counter(statistic(x, order) for order in set(permutations(y)))


def product_null(x, y):
    """The same for `products`, at larger sizes: each x in turn takes one of the y that are left."""

    @cache
    def rest(left):
        if not left:
            return Counter({0: 1})
        null = Counter()
        for value in set(left):
            at = left.index(value)
            for total, times in rest(left[:at] + left[at + 1 :]).items():
                null[total + value * x[len(left) - 1]] += times
        return null

    return rest(tuple(sorted(y)))


def pvalues(null, observed):
    """The tails "less" and "greater", and the two-sided "doubled" and "distance"."""
    mean = Fraction(sum(value * times for value, times in null.items())) / null.total()

    def share(test):
        return Fraction(sum(times for value, times in null.items() if test(value)), null.total())

    less, greater = share(lambda value: value <= observed), share(lambda value: value >= observed)
    distance = share(lambda value: abs(value - mean) >= abs(observed - mean))
    doubled = min(2 * min(less, greater), 1)
    return {"less": less, "greater": greater, "doubled": doubled, "distance": distance}
