"""Statistics that add up a term for each cell of a table, in whole numbers.

Given the margins, a table's probability falls as Σ ln n! rises, G² rises with Σ n ln n, and X² with
Σ n²/(row total · column total). That sum in fixed point is the table's key.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from decimal import Decimal, localcontext
from fractions import Fraction
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from exactperm import limits
from exactperm.arrays import SAFE_SUM, Array, Floats, Ints
from exactperm.engines.layout import Layout
from exactperm.engines.linear.binomials import PRECISE, log_comb
from exactperm.engines.resampling.forms import CellForm
from exactperm.engines.tables.logarithms import additive_logs
from exactperm.lazy import cached_property

Criterion: TypeAlias = Literal["fisher", "chi-square", "likelihood-ratio"]


class _Keys(NamedTuple):
    """`scale` keys make 1 of the sum. Rounding moves a difference of keys by at most `error`."""

    terms: Ints
    starts: Ints
    scale: int
    error: int


@dataclass(frozen=True, eq=False)
class CellMeasure(ABC):
    """The measure Σ terms[starts[i, j] + nᵢⱼ], for a `table` with no empty row or column.

    The observations lie row by row, and each row is a group.
    """

    table: Ints

    @property
    @abstractmethod
    def terms(self) -> Ints: ...

    @property
    @abstractmethod
    def starts(self) -> Ints: ...

    @abstractmethod
    def kinds(self, totals: Ints) -> Ints:
        """For the ascending totals of a margin: numbers, equal for lines with the same terms."""

    @cached_property
    def rows(self) -> Ints:
        return np.asarray(self.table.sum(axis=1))

    @cached_property
    def columns(self) -> Ints:
        return np.asarray(self.table.sum(axis=0))

    @cached_property
    def layout(self) -> Layout:
        return Layout(tuple(self.rows.tolist()))

    @property
    def seconds(self) -> float:
        return 5e-9 * (self.layout.size + self.table.size)

    @cached_property
    def observed(self) -> int:
        return int(self.of_tables(self.table))

    def form(self) -> CellForm:
        return CellForm(self.table, self.terms, self.starts)

    def __call__(self, orders: Ints) -> Ints:
        return self.of_tables(tabulated(self.table, orders))

    def of_tables(self, tables: Ints) -> Ints:
        return np.asarray(self.terms[self.starts + tables].sum(axis=(-2, -1)))


@dataclass(frozen=True, eq=False)
class CellTotal(CellMeasure):
    """A criterion of independence.

    "fisher" is reported as Freeman and Halton's −2 ln(γP), which has a chi-square limit as X² and
    G² do.
    """

    criterion: Criterion
    centre = None

    @property
    def degrees(self) -> int:
        return (len(self.rows) - 1) * (len(self.columns) - 1)

    @property
    def has_logs(self) -> bool:
        """If so, all cells have the same terms, and equal sums have equal keys."""
        return self.criterion != "chi-square"

    @property
    def terms(self) -> Ints:
        return self._keys.terms

    @property
    def starts(self) -> Ints:
        return self._keys.starts

    @property
    def scale(self) -> int:
        return self._keys.scale

    @property
    def tolerance(self) -> int:
        """Not 0 only for an X² whose common denominator is too long for a key."""
        return 0 if self.has_logs else self._keys.error

    @property
    def doubt(self) -> int:
        """Unequal sums whose keys are this close may be in the wrong order."""
        return self._keys.error if self.has_logs else 0

    @cached_property
    def precise_log_probability(self) -> Decimal:
        table = self.table if len(self.rows) <= len(self.columns) else self.table.T
        left, log = table.sum(axis=1).tolist(), Decimal(0)
        with localcontext(PRECISE):
            for column in table.T[:-1].tolist():
                log += sum(map(log_comb, left, column)) - log_comb(sum(left), sum(column))
                left = [total - taken for total, taken in zip(left, column, strict=True)]
        return log

    @cached_property
    def log_probability(self) -> float:
        if self.layout.log_total > 2000:
            return float(self.precise_log_probability)
        ways = math.prod(Layout(tuple(column)).total for column in self.table.T.tolist())
        chance = ways / self.layout.total
        return math.log(chance) if chance > 1e-300 else math.log(ways) - math.log(self.layout.total)

    @cached_property
    def value(self) -> float:
        """The observed statistic."""
        size, (height, width) = self.layout.size, self.table.shape
        if self.criterion == "fisher":
            log_gamma = self.degrees * math.log(math.tau) - (self.table.size - 1) * math.log(size)
            log_gamma += (width - 1) * float(np.log(self.rows).sum())
            log_gamma += (height - 1) * float(np.log(self.columns).sum())
            return float(-2 * self.log_probability - log_gamma)
        products = np.outer(self.rows.astype(object), self.columns.astype(object)).ravel()
        cells = list(zip(self.table.ravel().tolist(), products, strict=True))
        if self.criterion == "chi-square":
            return math.fsum((n * size - both) ** 2 / (both * size) for n, both in cells)
        return 2 * math.fsum(_deviance(n * size, both) / size for n, both in cells)

    @property
    def slope(self) -> float:
        """What one key adds to the statistic."""
        return (2 if self.has_logs else self.layout.size) / self.scale

    def kinds(self, totals: Ints) -> Ints:
        return np.zeros_like(totals) if self.has_logs else totals

    def identity(self) -> tuple[Any, ...]:
        return ("cell-total", self.criterion, self.table.shape, self.table)

    def reported(self, values: Array) -> Floats:
        shown = self.value + self.slope * (values - self.observed)
        return np.asarray(shown if self.criterion == "fisher" else np.maximum(shown, 0.0))

    def keys_reported_as(self, at: float | None) -> tuple[int, int]:
        """The least and the greatest key that stand for this value, or for the observed one."""
        if at is None or at == self.value:
            return self.observed - self.tolerance, self.observed + self.tolerance
        if math.isinf(at):
            end = SAFE_SUM * 2 if at > 0 else -SAFE_SUM
            return end, end
        size = abs(at) + abs(self.value) + self.layout.size * (self.criterion == "fisher")
        slack = self._keys.error + Fraction(8 * math.ulp(size)) / Fraction(self.slope)
        key = self.observed + (Fraction(at) - Fraction(self.value)) / Fraction(self.slope)
        low, high = math.ceil(key - slack), math.floor(key + slack)
        return min(max(low, -SAFE_SUM), 2 * SAFE_SUM), min(max(high, -SAFE_SUM), 2 * SAFE_SUM)

    @cached_property
    def _keys(self) -> _Keys:
        limits.check_observations(self.layout.size)
        return self._keys_of_logs() if self.has_logs else self._keys_of_squares()

    def _keys_of_logs(self) -> _Keys:
        is_fisher, margins = self.criterion == "fisher", (self.rows, self.columns)
        # No table's sum is above that of either margin.
        most = min(
            sum(math.lgamma(n + 1) if is_fisher else n * math.log(n) for n in margin.tolist())
            for margin in margins
        )
        bits = 61 - math.ceil(most + 1).bit_length()
        logs, errors = additive_logs(int(min(map(max, margins))), bits)
        counts = np.arange(len(logs))
        terms = logs.cumsum() if is_fisher else logs * counts
        errors = errors.cumsum() if is_fisher else errors * counts
        # An error in proportion to the count is the same for every table.
        errors = np.abs(errors - counts * (errors.sum() / counts.sum()))
        per_count = (errors[1:] / counts[1:]).max()
        error = 2 * min(self.table.size * errors.max(), self.layout.size * per_count)
        return _Keys(terms, np.zeros_like(self.table), 1 << bits, math.ceil(error) + 1)

    def _keys_of_squares(self) -> _Keys:
        rows, columns = self.rows.tolist(), self.columns.tolist()
        room = SAFE_SUM // min(self.table.shape)
        common = math.lcm(*rows) * math.lcm(*columns)
        scale = room - room % common if common <= room else room
        pairs = [(row, column) for row in rows for column in columns]
        pieces, first, length = [], {}, 0
        for row, column in dict.fromkeys(pairs):
            first[row, column], length = length, length + min(row, column) + 1
            pieces.append(_scaled_squares(min(row, column), scale, row * column))
        starts = np.array([first[pair] for pair in pairs]).reshape(self.table.shape)
        return _Keys(np.concatenate(pieces), starts, scale, 0 if common <= room else 2 * len(pairs))


def tabulated(table: Ints, orders: Ints) -> Ints:
    """The table of each arrangement of the observations in `table`."""
    height, width = table.shape
    row, column = np.divmod(np.arange(table.size).repeat(table.ravel()), width)
    cells = column[orders] + row * width + table.size * np.arange(len(orders))[:, None]
    return np.bincount(cells.ravel(), minlength=len(orders) * table.size).reshape(-1, height, width)


def _scaled_squares(largest: int, scale: int, divisor: int) -> Ints:
    """n² · scale / divisor for n = 0 … largest, each to within 1, and exactly if it is whole."""
    whole, rest = divmod(scale, divisor)
    squares = np.arange(largest + 1) ** 2
    return np.asarray(squares * whole + np.rint(squares * (rest / divisor)).astype(np.int64))


def _deviance(seen: int, expected: int) -> float:
    """n ln(n/e) − n + e, which is never negative, so that a sum of them loses no digits."""
    excess = (seen - expected) / expected
    if abs(excess) < 0.01:
        return expected * math.fsum((-excess) ** k / (k * (k - 1)) for k in range(2, 11))
    return (seen * math.log(seen / expected) if seen else 0.0) - (seen - expected)
