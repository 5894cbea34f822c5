"""The difference of two medians, by counting where the two to four middle values can lie.

Number the pooled values from 1 upward, breaking ties anyhow. The arrangements that put the middle
values in given places are a product of three binomials, and the sum over the outermost place is one
binomial again. docs/algorithms/nonlinear.md has the cases.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Array, Bools, Floats, Ints, Wholes
from exactperm.engines.lattice_path import factorials, scaled_sum
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import ALWAYS, Probability, Tail, Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "order-statistics"
_TERM_SECONDS, _WHOLE_TERM_SECONDS, _CUT_SECONDS, _TERM_BYTES = 150e-9, 600e-9, 2e-3, 200
# Up to so many arrangements, they are counted in Python integers.
_MOST_COUNTED = 2**128
# All the terms that are left out add up to less than this share of the tail.
_LEFT_OUT_BITS = 43
# Tails whose cuts differ only by the data's rounding errors are the same, if they agree so well.
_SAME = Fraction(1, 10**12)
_CHOOSE = np.frompyfunc(math.comb, 2, 1)

# Binomial coefficients, as (top, bottom), to be multiplied; either may be an array.
Product: TypeAlias = list[tuple[Ints | int, Ints | int]]


@dataclass(frozen=True, eq=False)
class MiddleValues:
    """Twice median(x) − median(y), on the ascending `values`.

    A value within `margins[0]` of `observed` is equal to it, and one beyond `margins[1]` is not.
    """

    layout: Layout
    values: Wholes
    observed: int
    margins: tuple[int, int]

    def offer(self, request: Request) -> Offer[Tails]:
        (m, n), is_counted = self.layout.sizes, self.layout.has_fewer_than(_MOST_COUNTED)
        pairs = terms = (m // 2 + 1) * (n // 2 + 1)
        if max(m, n) % 2 == 0:
            # Counted, every place of p may be visited; else about 40 for each pair that matters.
            places = min(m, n) // 2 if min(m, n) % 2 == 0 else min(m, n).bit_length()
            terms += (
                pairs * places // 4 if is_counted else min(pairs, 5 * (m + n)) * min(places, 40)
            )
        is_slow = is_counted or self.values.dtype == object
        price = _WHOLE_TERM_SECONDS if is_slow else _TERM_SECONDS
        seconds = (terms + 3 * (m + n)) * price + _CUT_SECONDS
        cuts = (4 if self.margins[1] else 2) * (2 if request.distance else 1)
        seconds = seconds * cuts + (1e-10 * (m + n) ** 2 if request.distance else 0)

        def run(runner: Runner) -> Tails:
            ration = 2 * request.allowance(runner) / cuts / price
            counter = _PlaceCounter(self.layout, self.values, is_counted, runner, ration)
            lower, upper = counter.tails(Fraction(self.observed), self.margins)
            distant = self._distant(counter, lower, upper) if request.distance else None
            return Tails(ENGINE, lower, upper, distant)

        return Offer(ENGINE, "exact", seconds, (pairs + m + n) * _TERM_BYTES, run)

    @property
    def centre(self) -> Fraction:
        m, n = self.layout.sizes
        return self._mean_of_middles(m) - self._mean_of_middles(n)

    def _distant(self, counter: "_PlaceCounter", lower: Tail, upper: Tail) -> Tail:
        """The mirror image has twice the margin, as the centre is made of rounded values too."""
        (sure, possible), centre = self.margins, self.centre
        if abs(self.observed - centre) <= sure:
            return Tail(ALWAYS, lower.strict + upper.strict)
        beyond = counter.tails(2 * centre - self.observed, (sure, 4 * possible))
        near, far = (lower, beyond[1]) if self.observed < centre else (upper, beyond[0])
        return Tail(near.inclusive + far.inclusive, near.strict + far.strict)

    def _mean_of_middles(self, size: int) -> Fraction:
        """The r-th least of a sample is at place p in C(p − 1, r − 1) C(N − p, size − r) ways."""
        total, pooled, values = 0, self.layout.size, self.values.tolist()
        for rank in ((size + 1) // 2, size // 2 + 1):
            ways = math.comb(pooled - rank, size - rank)
            for place in range(rank, pooled - size + rank + 1):
                total += ways * values[place - 1]
                ways *= place * (pooled - place - size + rank)
                ways //= (place - rank + 1) * max(pooled - place, 1)
        return Fraction(total, self.layout.total)


@dataclass(frozen=True, eq=False)
class _PlaceCounter:
    """`ration` is the most terms that one tail may take."""

    layout: Layout
    values: Wholes
    is_counted: bool
    runner: Runner
    ration: float

    def tails(self, point: Fraction, margins: tuple[int, int]) -> tuple[Tail, Tail]:
        def at_least(sign: int, is_strict: bool) -> Probability:
            cuts = {
                math.floor(sign * point + margin) + 1
                if is_strict
                else math.ceil(sign * point - margin)
                for margin in margins
            }
            found = sorted(self._at_least(sign, cut) for cut in cuts)
            least, most = found[0], found[-1]
            if most.value - least.value <= (0 if self.is_counted else _SAME * least.value):
                return least
            low, high = least.value * (1 - _SAME), most.value * (1 + _SAME)
            return Probability.between(low, (low + high) / 2, high)

        lower, upper = (Tail(at_least(sign, False), at_least(sign, True)) for sign in (-1, 1))
        return lower, upper

    def _at_least(self, sign: int, cut: int) -> Probability:
        """P(sign × the statistic ≥ cut). With a cut up to 0 it is large, and so a complement."""
        if cut <= 0:
            return self._at_least(-sign, 1 - cut).complement()
        if (sign, cut) not in self._known:
            count, total = self._count(sign, cut), self.layout.total
            is_true = self.is_counted or not count
            chance = (
                Probability.of(int(count), total) if is_true else Probability.exact(count / total)
            )
            self._known[sign, cut] = chance
        return self._known[sign, cut]

    @cached_property
    def _known(self) -> dict[tuple[int, int], Probability]:
        return {}

    def _count(self, sign: int, cut: int) -> Fraction:
        """The arrangements in which sign × the statistic is at least `cut` > 0.

        The values are turned over if need be, so that the larger sample is the lower one.
        """
        (m, n), values = self.layout.sizes[::-sign], self.values.astype(object)
        values = values - values[0] if m >= n else values[-1] - values[::-1]
        if cut > 2 * values[-1]:
            return Fraction(0)
        # Indexed by place. Under 2⁶⁰, four of them cannot wrap.
        v = np.append(0, values).astype(np.int64 if values[-1] < 2**60 else object)
        m, n = max(m, n), min(m, n)
        return sum(map(self._sum, _interleaved(v, m, n, cut)), self._apart(v, m, n, cut))

    def _apart(self, v: Wholes, m: int, n: int, cut: int) -> Fraction:
        """Where the m have their middle values at places p ≤ q, and the n at r ≤ s, with q < r.

        Each (q, r) starts with the whole range of p, which is halved until the least s that
        reaches the cut is the same at both its ends, or until it holds next to nothing.
        """
        size, a, b, top = m + n, (m + 1) // 2, (n + 1) // 2, m // 2 + 1
        q, r = (grid.ravel() for grid in np.mgrid[top : top + b, top + b : m + b + 1])
        first, last = (q, q) if m % 2 else (np.full(len(q), a), q - 1)
        count, terms, rounds = Fraction(0), 0, b.bit_length() + 1
        for _ in self.runner.steps(range(rounds), 2 * len(q) * _TERM_SECONDS):
            terms += len(q)
            if terms > self.ration or len(q) * _TERM_BYTES > self.runner.max_memory:
                raise TooLargeError("The middle values have too many places to count.")
            needed = cut - (v[r] - v[q])
            if n % 2:
                near, far = (np.where(v[r] - v[p] < needed, size + 2, r + 1) for p in (first, last))
            else:
                near, far = (np.maximum(_first(v, v[p] + needed), r + 1) for p in (first, last))
            middle = (r - q - 1, b - 1 - q + top)
            rest: Product = [middle, (size + 1 - near, n - b)]
            is_open = near < far
            count += self._sum([(last, a), *rest], ~is_open)
            count -= self._sum([(first - 1, a), *rest], ~is_open & (first > a))
            if not self.is_counted and is_open.any():
                sure = self._bits([(last - 1, a - 1), middle, (size + 1 - far, n - b)], is_open)
                known = (
                    count.numerator.bit_length() - count.denominator.bit_length() if count else 0
                )
                least = max(known, int(sure.max())) - 1
                spare = _LEFT_OUT_BITS + (rounds * len(sure)).bit_length()
                is_open[is_open] = self._bits([(last, a), *rest], is_open) > least - spare
            if not is_open.any():
                break
            q, r, first, last = (column[is_open] for column in (q, r, first, last))
            half = (first + last) // 2
            q, r = np.tile(q, 2), np.tile(r, 2)
            first, last = np.append(first, half + 1), np.append(half, last)
        return count

    def _sum(self, product: Product, where: Bools | None = None) -> Fraction:
        if self.is_counted:
            terms: Array = np.ones(1, dtype=object)
            for top, bottom in _chosen(product, where):
                terms = terms * _CHOOSE(np.maximum(top, 0), bottom) * (top >= 0)
            return Fraction(terms.sum())
        mantissas, powers = self._scaled(_chosen(product, where))
        if not (is_used := mantissas > 0).any():
            return Fraction(0)
        mantissas, powers = mantissas[is_used], powers[is_used]
        is_seen = powers > powers.max() - 100
        total, power = scaled_sum(mantissas[is_seen], powers[is_seen])
        return Fraction(total) * Fraction(2) ** power

    def _bits(self, product: Product, where: Bools) -> Ints:
        """The bit length of each term; far under 0 for a term that is 0."""
        mantissas, powers = self._scaled(_chosen(product, where))
        return np.where(mantissas > 0, powers, -1000)

    def _scaled(self, product: Product) -> tuple[Floats, Ints]:
        """Each term as a mantissa under 1 and a power of two: within 20 roundings."""
        mantissas, exponents = self._factorials
        terms, powers = np.ones(1), np.zeros(1, dtype=np.int64)
        for top, bottom in product:
            rest = top - bottom
            terms = terms * (rest >= 0) * mantissas[top] / (mantissas[bottom] * mantissas[rest])
            powers = powers + exponents[top] - exponents[bottom] - exponents[rest]
        terms, own = np.frexp(terms)
        return terms, powers + own

    @cached_property
    def _factorials(self) -> tuple[Floats, Ints]:
        return factorials(self.layout.size)


def _interleaved(v: Wholes, m: int, n: int, cut: int) -> Iterator[Product]:
    """Where a middle value of one sample lies between those of the other: it is at place a + b."""
    size, a, b = m + n, (m + 1) // 2, (n + 1) // 2
    h = a + b
    before, after = np.arange(1, h), np.arange(h + 1, size + 1)
    if n % 2 and not m % 2:
        p = np.minimum(_last(v, 2 * v[h] - v[after] - cut), h - 1)
        yield [(p, a), (size - after, m - a - 1)]
    elif m % 2 and not n % 2:
        s = np.maximum(_first(v, 2 * v[h] - v[before] + cut), h + 1)
        yield [(before - 1, b - 1), (size - s + 1, n - b)]
    elif not m % 2:
        for sign, rank in ((1, a), (-1, b)):
            s = np.maximum(_first(v, v[h + 1] + cut - sign * (v[h] - v[before])), h + 2)
            yield [(before - 1, rank - 1), (size - s + 1, n - b)]
        p = np.minimum(_last(v, v[h] - cut - (v[after[1:]] - v[h + 1])), h - 1)
        yield [(p, a), (size - after[1:], m - a - 1)]


def _first(v: Wholes, values: Wholes) -> Ints:
    """The first place that holds at least each value."""
    return v[1:].searchsorted(values) + 1


def _last(v: Wholes, values: Wholes) -> Ints:
    return v[1:].searchsorted(values, "right")


def _chosen(product: Product, where: Bools | None) -> Product:
    def part(numbers: Ints | int) -> Ints | int:
        return numbers if where is None or isinstance(numbers, int) else numbers[where]

    return [(part(top), part(bottom)) for top, bottom in product]
