"""Σ uᵢvⱼnᵢⱼ where rows and columns both have three or more scores: its measure, and its tails."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from exactperm.arrays import SAFE_SUM, Array, Floats, Ints, Wholes, affine
from exactperm.engines import planner
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import ALWAYS, COUNTABLE, NEVER, Probability, Tail, Tails
from exactperm.engines.problem import Shortcut
from exactperm.engines.tables import corners, listing, trend_inversion
from exactperm.engines.tables.measure import CellMeasure
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property
from exactperm.samples.fixed_point import Fixed, to_float

_QUICK_SECONDS = 0.3


@dataclass(frozen=True, eq=False)
class ScoreProducts(CellMeasure):
    """The measure Σ products[i, j] · nᵢⱼ, which is reported as `origin + unit` times itself.

    `steps` are the rows' and the columns' scores, as whole numbers measured from their medians.
    """

    products: Ints
    unit: Fraction
    origin: Fraction
    steps: tuple[Wholes, Wholes]
    tolerance = 0

    @classmethod
    def of(cls, table: Ints, row_scores: Fixed, column_scores: Fixed) -> "ScoreProducts":
        """Raises `TooLargeError` unless the scores are exact and their products' sums fit a key."""
        size, sides = int(table.sum()), (row_scores, column_scores)
        margins = table.sum(axis=1), table.sum(axis=0)
        (u, u_step, u_zero), (v, v_step, v_zero) = map(_centred, sides, margins)
        products = np.outer(u, v)
        is_exact = row_scores.errors is None and column_scores.errors is None
        if not is_exact or int(np.abs(products).max()) * size >= SAFE_SUM // 2:
            raise TooLargeError("The scores have too many digits for the engines for tables.")
        origin = size * u_zero * v_zero
        origin += u_step * v_zero * int(u @ margins[0]) + v_step * u_zero * int(v @ margins[1])
        return cls(table, products.astype(np.int64), u_step * v_step, origin, (u, v))

    @cached_property
    def _caps(self) -> Ints:
        return np.asarray(np.minimum.outer(self.rows, self.columns) + 1)

    @cached_property
    def terms(self) -> Ints:
        cells = zip(self._caps.ravel(), self.products.ravel(), strict=True)
        return np.concatenate([np.arange(cap) * product for cap, product in cells])

    @cached_property
    def starts(self) -> Ints:
        return np.asarray(self._caps.cumsum().reshape(self.table.shape) - self._caps)

    def of_tables(self, tables: Ints) -> Ints:
        return np.asarray((tables * self.products).sum(axis=(-2, -1)))

    def kinds(self, totals: Ints) -> Ints:
        return np.arange(len(totals))

    @cached_property
    def centre(self) -> Fraction:
        return Fraction(self.rows @ self.products.astype(object) @ self.columns, self.layout.size)

    @cached_property
    def variance(self) -> Fraction:
        """Hoeffding's (1951) formula: the mean square of the doubly centred products."""
        size, products = self.layout.size, self.products.astype(object)
        across, down = products @ self.columns, self.rows @ products
        gaps = size * (size * products - across[:, None] - down) + self.rows @ across
        return Fraction(self.rows @ gaps**2 @ self.columns, size**4 * (size - 1))

    def shown(self, value: Fraction | int) -> float:
        return to_float(self.origin + self.unit * value)

    def reported(self, values: Array) -> Floats:
        return affine(values, self.unit, self.origin)

    def identity(self) -> tuple[Any, ...]:
        return ("score-products", self.table.shape, self.table, self.products)


def _centred(scores: Fixed, totals: Ints) -> tuple[Wholes, Fraction, Fraction]:
    """Whole steps from the median score, the size of a step, and the median."""
    values = scores.values.astype(object)
    order = values.argsort()
    median = values[order[totals[order].cumsum().searchsorted(totals.sum() / 2)]]
    step = math.gcd(*(values - median))
    return (values - median) // step, scores.unit * step, scores.origin + scores.unit * median


@dataclass(frozen=True, eq=False)
class TrendTails:
    """The shortcut for `ScoreProducts`. `network` is for tables between small and large."""

    measure: ScoreProducts
    network: Shortcut | None = None

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        measure, seconds = self.measure, request.allowance(runner)
        point, slack = Fraction(measure.observed), Fraction(0)
        if at is not None and math.isinf(at):
            point = Fraction(SAFE_SUM if at > 0 else -SAFE_SUM)
        elif at is not None:
            point = (Fraction(at) - measure.origin) / measure.unit
            slack += 2 * Fraction(math.ulp(at)) / measure.unit
        points = [point, 2 * measure.centre - point][: 1 + request.distance]
        windows = [(math.ceil(middle - slack), math.floor(middle + slack)) for middle in points]
        offers, listed = [], self.listing_seconds
        if at is None and listed > _QUICK_SECONDS and (tails := self.at_corner(request, runner)):
            return tails
        if listed < (1 if self.network else 10) * seconds:
            by_listing = partial(self._by_listing, windows, seconds)
            offers.append(Offer(listing.ENGINE, "exact", min(listed, seconds), 0, by_listing))
        if listed > 0.02:
            inversion = self._inversion(windows, seconds)
            if inversion and offers and measure.layout.has_fewer_than(COUNTABLE):
                offers.append(inversion)  # Only a listing gives the count.
            elif inversion:
                offers = sorted([*offers, inversion], key=lambda offer: offer.seconds)
        if self.network and not (offers and offers[0].seconds < _QUICK_SECONDS):
            try:
                return self.network(request, runner, at)
            except TooLargeError:
                if not offers:
                    raise
        return planner.run_best(offers, request, runner)[1]

    def at_corner(self, request: Request, runner: Runner) -> Tails | None:
        if request.distance:
            return None
        return corners.tails_of(self.measure, runner.max_memory, self.measure.steps)

    @property
    def listing_seconds(self) -> float:
        """Partial tables are merged, so they are at most their margins times their totals."""
        measure = self.measure
        rows = np.sort(min(measure.rows, measure.columns, key=listing.log_nodes))
        spread = 4 * math.sqrt(measure.variance) + 1
        log_merged = float(np.log1p(rows).sum()) + math.log(spread * measure.table.size / 4)
        merged = planner.seconds_from_log(log_merged, listing.price(measure))
        return min(listing.seconds_unmerged(measure), merged)

    def listed(self, seconds: float, runner: Runner) -> tuple[Floats, Wholes]:
        keys, counts = listing.counted_keys(self.measure, seconds, runner)
        return self.measure.reported(keys), counts

    def _by_listing(self, windows: list[tuple[int, int]], seconds: float, runner: Runner) -> Tails:
        keys, counts = listing.counted_keys(self.measure, seconds, runner)

        def chance(chosen: Array) -> Probability:
            return Probability.of(int(counts[chosen].sum()), self.measure.layout.total)

        lowers = [Tail(chance(keys <= high), chance(keys < low)) for low, high in windows]
        return _tails(listing.ENGINE, windows, lowers)

    def _inversion(self, windows: list[tuple[int, int]], seconds: float) -> Offer[Tails] | None:
        measure = self.measure
        rows, columns, products = measure.rows, measure.columns, measure.products
        if len(rows) > len(columns):
            rows, columns, products = columns, rows, products.T
        order = (-rows).argsort(kind="stable")
        rows, products = rows[order], products[order]
        signs = [1 if low + high >= 2 * measure.centre else -1 for low, high in windows]
        parts = []
        for sign, (low, high) in zip(signs, windows, strict=True):
            cut = low if sign > 0 else -high
            if cut > _greatest(rows, columns, sign * products):
                parts.append(Offer("", "exact", 0, 0, lambda _: Tail(NEVER, NEVER)))
                continue
            tilt = trend_inversion.TrendTilt(rows, columns, sign * products, cut)
            if high > low or not (part := trend_inversion.offer(tilt, seconds)):
                return None
            parts.append(part)

        def run(runner: Runner) -> Tails:
            lowers = []
            for part, sign, (low, high) in zip(parts, signs, windows, strict=True):
                tail = part.run(runner)
                if tail.inclusive.value > 0.8:
                    raise TooLargeError("The other tail is too small to take as a complement.")
                tail = tail if low == high else Tail(tail.inclusive, tail.inclusive)
                lowers.append(tail.opposite() if sign > 0 else tail)
            return _tails(trend_inversion.ENGINE, windows, lowers)

        cost, memory = sum(part.seconds for part in parts), max(part.memory for part in parts)
        return Offer(trend_inversion.ENGINE, "exact", cost, memory, run)


def _greatest(rows: Ints, columns: Ints, products: Ints) -> int:
    """The greatest total: the north-west corner rule, with the scores in order."""
    top, side = divmod(int(np.abs(products).argmax()), len(columns))
    down, across = products[:, side].argsort(), products[top].argsort()
    totals = []
    for order in (across, across[::-1]):
        ends = np.union1d(rows[down].cumsum(), columns[order].cumsum())
        i, j = rows[down].cumsum().searchsorted(ends), columns[order].cumsum().searchsorted(ends)
        totals.append(int(np.diff(ends, prepend=0) @ products[down[i], order[j]]))
    return max(totals)


def _tails(engine: str, windows: list[tuple[int, int]], lowers: list[Tail]) -> Tails:
    """From the lower tails at the point and, for the distance, at its mirror image."""
    lower, distant = lowers[0], None
    if len(windows) > 1:
        below, above = lowers if windows[0] <= windows[1] else lowers[::-1]
        above = above.opposite()
        is_central = max(windows)[0] <= min(windows)[1]
        inclusive = ALWAYS if is_central else below.inclusive + above.inclusive
        distant = Tail(inclusive, below.strict + above.strict)
    return Tails(engine, lower, lower.opposite(), distant)
