"""Tables of counts, against R's fisher.test and mantelhaen.test, coin and SciPy."""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from fractions import Fraction
from functools import partial

import numpy as np
from scipy import stats

import exactperm as ep
from crosscheck.problems import R_TAILS, Problem, in_r, one_of
from tests.by_definition import TAILS
from tests.engines.tables import twins


def r_table(table):
    """R keeps the strata last."""
    array = np.moveaxis(table, 0, 2) if np.ndim(table) == 3 else np.array(table)
    return f"as.table(array({in_r(array.ravel('F').tolist())}, {in_r(array.shape)}))"


def truth(table, statistic, tail="greater"):
    return twins.tails_of(table, statistic)[tail]


def fisher_of_two_rows(table):
    """In whole numbers, by halves of the columns, since the tables are too many to visit."""
    top, sizes, halves = table[0], twins.margins(table)[1], []
    for half in (sizes[::2], sizes[1::2]):
        ways = Counter({(0, 1): 1})
        for size in half:
            before, ways = ways, Counter()
            for (taken, product), count in before.items():
                for more in range(size + 1):
                    choices = math.comb(size, more)
                    ways[taken + more, product * choices] += count * choices
        halves.append(ways)
    products, running = defaultdict(list), defaultdict(lambda: [0])
    for (taken, product), count in sorted(halves[1].items()):
        products[taken].append(product)
        running[taken].append(running[taken][-1] + count)
    seen, wanted = math.prod(map(math.comb, sizes, top)), sum(top)
    count = sum(
        count * running[wanted - taken][bisect_right(products[wanted - taken], seen // product)]
        for (taken, product), count in halves[0].items()
    )
    return Fraction(count, math.comb(sum(sizes), wanted))


def fourfold(rng):
    table = twins.random_table(rng, 2, 2, one_of(rng, [8, 25, 120]))
    side = one_of(rng, ["less", "greater", "two-sided"])
    ours = partial(ep.contingency, table, "fisher", alternative=side)
    arbiter = partial(truth, table, twins.CRITERIA["fisher"])
    if side != "two-sided":
        arbiter = partial(truth, table, lambda other: other[0][0], side)
    if rng.integers(2):
        return Problem("SciPy", ours, lambda: stats.fisher_exact(table, side).pvalue, arbiter)
    theirs = f"fisher.test({r_table(table)}, alternative = '{side.replace('-', '.')}')$p.value"
    return Problem("R fisher.test", ours, theirs, arbiter)


def freeman_halton(rng):
    shape = one_of(rng, [(2, 3, 60), (2, 6, 30), (3, 3, 35), (3, 4, 24), (4, 4, 16)])
    table = twins.random_table(rng, *shape)
    ours, theirs = (
        partial(ep.contingency, table, "fisher"),
        f"fisher.test({r_table(table)})$p.value",
    )
    return Problem("R fisher.test", ours, theirs, partial(truth, table, twins.CRITERIA["fisher"]))


def many_columns(rng):
    sizes = rng.integers(2, 9, rng.integers(14, 24))
    top = rng.binomial(sizes, 0.5)
    table = [top.tolist(), (sizes - top).tolist()]
    theirs = f"fisher.test({r_table(table)}, workspace = 2e6)$p.value"
    ours = partial(ep.contingency, table, "fisher")
    return Problem("R fisher.test, wide", ours, theirs, partial(fisher_of_two_rows, table))


def mantel_haenszel(rng):
    strata = [twins.random_table(rng, 2, 2, rng.integers(4, 25)) for _ in range(rng.integers(2, 7))]
    side, seen = one_of(rng, ["less", "greater"]), sum(table[0][0] for table in strata)
    ours = partial(ep.contingency, strata, "mantel-haenszel", alternative=side)
    theirs = f"mantelhaen.test({r_table(strata)}, exact = TRUE, alternative = '{side}')$p.value"

    def arbiter():
        return twins.tails(twins.law_of_first_cells(strata), seen)[side]

    return Problem("R mantelhaen.test", ours, theirs, arbiter)


def coin_trend(rng):
    width, tail = rng.integers(3, 6), one_of(rng, R_TAILS)
    table = twins.random_table(rng, 2, width, rng.integers(12, 40))
    scores = rng.choice(12, width, replace=False).tolist()
    ours = partial(ep.contingency, table, "trend", column_scores=scores, **TAILS[tail])
    values = f"c(rep({in_r(scores)}, {in_r(table[1])}), rep({in_r(scores)}, {in_r(table[0])}))"
    groups = f"factor(rep(1:2, {in_r([sum(table[1]), sum(table[0])])}))"
    test = f"coin::oneway_test(y ~ g, data.frame(y = {values}, g = {groups})"
    theirs = f"coin::pvalue({test}, alternative = '{R_TAILS[tail]}', distribution = 'exact'))"
    return Problem("coin", ours, theirs, partial(truth, table, twins.trend([1, 2], scores), tail))


def mcnemar(rng):
    table = rng.integers(1, 30, (2, 2)).tolist()
    one, pairs = table[0][1], table[0][1] + table[1][0]
    tosses = {heads: Fraction(math.comb(pairs, heads), 2**pairs) for heads in range(pairs + 1)}
    return Problem(
        "SciPy",
        partial(ep.contingency, table, "mcnemar"),
        lambda: stats.binomtest(one, pairs).pvalue,
        lambda: twins.tails(tosses, one)["doubled"],
    )


KINDS = {
    fourfold: 400,
    freeman_halton: 300,
    many_columns: 20,
    mantel_haenszel: 150,
    coin_trend: 150,
    mcnemar: 50,
}
