"""The tails of the widest gap between two empirical distributions, by counting lattice paths.

Read the pooled values upward, and step right for one of x and up for one of y. An arrangement is
then a path from (0, 0) to (m, n), and the gap at (a, b) is |n a − m b|. With ties the gap is seen
only where a run of equal values ends. The recursion is that of Hodges (1958), Arkiv för
Matematik 3, 469-486.
"""

import math
from array import array
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.arrays import Bools, Floats, Ints
from exactperm.engines import planner
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import ALWAYS, NEVER, PROMISED_ERROR, Probability, Tail, Tails
from exactperm.execution.runner import Runner
from exactperm.lazy import cached_property

ENGINE = "lattice-path"
_CELL_SECONDS, _STEP_SECONDS = 0.5e-9, 1e-6
_WHOLE_CELL_SECONDS, _LONG_CELL_SECONDS = 15e-9, 120e-9
_CELLS_A_CALL, _STEPS_A_CALL = 2**27, 2**16
# Up to here paths are counted in Python integers, sooner than Numba would load.
_SMALL_CELLS = 40_000
# A step rounds three times. Both tails are found directly, so the whole promise may be spent.
_ERROR_A_STEP = 3 * 2.0**-53


@dataclass(frozen=True, eq=False)
class WidestGap:
    """A `Shortcut` for the statistic gap / (m n). `ties` counts the values at each level."""

    layout: Layout
    ties: Ints
    observed: int

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        reached, passed = (self.observed, self.observed + 1) if at is None else self._gaps_at(at)

        def run(runner: Runner) -> Tails:
            found = {gap: self._split(gap, runner) for gap in {reached, passed}}
            (under, at_least), (at_most, over) = found[reached], found[passed]
            return Tails(ENGINE, Tail(at_most, under), Tail(at_least, over))

        m, n = self.layout.sizes
        if self._counts_paths:
            wide = not self.layout.has_fewer_than(2**62)
            seconds = 2 * (m + 1) * (n + 1) * (_LONG_CELL_SECONDS if wide else _WHOLE_CELL_SECONDS)
        else:
            seconds = 2 * self._seconds(passed)
        sure = self._counts_paths or self._error <= PROMISED_ERROR
        memory = 64 * (m + n) + 136 * min(m + n, 2 * _STEPS_A_CALL)
        offer = Offer(ENGINE, "exact" if sure else "bounded", seconds, memory, run)
        return planner.run_cheapest([offer], request, runner)

    def _gaps_at(self, at: float) -> tuple[int, int]:
        """The least gap that is reported as `at` or more, and the least reported as more."""
        scale, at = math.prod(self.layout.sizes), min(max(at, -1.0), 2.0)
        slack = Fraction(2 * math.ulp(at))
        low, high = (Fraction(at) - slack) * scale, (Fraction(at) + slack) * scale
        return math.ceil(low), math.floor(high) + 1

    def _split(self, gap: int, runner: Runner) -> tuple[Probability, Probability]:
        """The chances that the widest gap is under `gap`, and that it is not."""
        if gap <= 0:
            return NEVER, ALWAYS
        if self._counts_paths:
            inside, total = self._paths_inside(gap, runner), self.layout.total
            return Probability.of(inside, total), Probability.of(total - inside, total)
        stayed, left = self._chances(gap, runner)
        if not stayed or not left:
            return (ALWAYS, NEVER) if stayed else (NEVER, ALWAYS)
        return self._probability(stayed), self._probability(left)

    def _probability(self, value: Fraction) -> Probability:
        if self._error <= PROMISED_ERROR:
            return Probability.exact(value)
        error = value * Fraction(self._error)
        return Probability.between(value - error, value, value + error)

    @property
    def _error(self) -> float:
        return _ERROR_A_STEP * (self.layout.size + 20)

    @cached_property
    def _counts_paths(self) -> bool:
        return math.prod(self.layout.sizes) <= _SMALL_CELLS or self.layout.has_fewer_than(2**62)

    @cached_property
    def _is_seen(self) -> Bools:
        """Whether a run of ties ends after each number of steps, from 0."""
        seen = np.zeros(self.layout.size + 1, dtype=bool)
        seen[self.ties.cumsum()] = True
        return seen

    def _paths_inside(self, gap: int, runner: Runner) -> int:
        """Row by row: a cell's paths are a running sum of the row before, from a barred cell."""
        m, n = sorted(self.layout.sizes)
        b = np.arange(n + 1)
        paths = np.zeros(n + 1, dtype=np.int64 if self.layout.has_fewer_than(2**62) else object)
        paths[0] = 1
        for a in runner.steps(range(m + 1), m * n * _WHOLE_CELL_SECONDS):
            barred = self._is_seen[a : a + n + 1] & (np.abs(n * a - m * b) >= gap)
            running = paths.cumsum()
            paths = running - np.maximum.accumulate(running * barred)
        return int(paths[-1])

    def _seconds(self, gap: int) -> float:
        """The band is 2 gap / N cells wide, and spreads by one a step within a run of ties."""
        size = self.layout.size
        widths = np.minimum(2 * gap / size + (self.ties + 1) / 2, min(self.layout.sizes) + 1)
        cells = min(float(widths @ self.ties), math.prod(self.layout.sizes))
        return cells * _CELL_SECONDS + size * _STEP_SECONDS

    def _chances(self, gap: int, runner: Runner) -> tuple[Fraction, Fraction]:
        """Of staying inside and of leaving. The second sums the chances of each first exit."""
        from exactperm.kernels.lattice_path import walk_band

        (m, n), size = self.layout.sizes, self.layout.size
        shares, window = np.zeros((2, m + 3)), np.zeros(3, dtype=np.int64)
        shares[0, 1] = 1.0
        length, left = min(max(1, _CELLS_A_CALL // min(m, n)), _STEPS_A_CALL), []
        for start in runner.steps(range(0, size, length), self._seconds(gap)):
            steps = np.arange(start, min(start + length, size)) + 1
            bands = np.column_stack([(m * steps - gap) // size + 1, (m * steps + gap - 1) // size])
            bands[~self._is_seen[steps]] = 0, m
            cells, leaving = walk_band(shares, window, start, bands, m, n)
            if len(cells):
                left.append(self._through(cells, leaving))
        low, high, power = window.tolist()
        stayed = Fraction(shares[size % 2, m + 1]) * Fraction(2) ** power if low <= high else 0
        if not left:
            return Fraction(stayed), Fraction(0)
        total, top = scaled_sum(*map(np.array, zip(*left, strict=True)))
        return Fraction(stayed), Fraction(total) * Fraction(2) ** top

    def _through(self, cells: Ints, shares: Floats) -> tuple[float, int]:
        """Σ share × the hypergeometric chance of passing its cell, with exponents kept apart."""
        (m, n), size, (mantissas, exponents) = self.layout.sizes, self.layout.size, self._factorials
        t, a, powers = cells.T
        terms, own_powers = np.frexp(shares)
        powers = powers + own_powers
        for above in (t, size - t, m, n):
            terms, powers = terms * mantissas[above], powers + exponents[above]
        for below in (a, t - a, m - a, n - t + a, size):
            terms, powers = terms / mantissas[below], powers - exponents[below]
        return scaled_sum(terms, powers)

    @cached_property
    def _factorials(self) -> tuple[Floats, Ints]:
        return factorials(self.layout.size)


def factorials(size: int) -> tuple[Floats, Ints]:
    """0! … size! as mantissas and exponents, right to the last bit: 96 bits are carried."""
    product, exponent = 1 << 95, 1
    mantissas, exponents = array("d", [0.5]), array("q", [exponent])
    for factor in range(1, size + 1):
        product *= factor
        extra = product.bit_length() - 96
        product, exponent = product >> extra, exponent + extra
        mantissas.append(product * 2.0**-96)
        exponents.append(exponent)
    return np.asarray(mantissas), np.asarray(exponents)


def scaled_sum(terms: Floats, powers: Ints) -> tuple[float, int]:
    """Σ term × 2^power, as a float and a power of two, with one rounding."""
    top = int(powers.max())
    return math.fsum(np.ldexp(terms, np.maximum(powers - top, -900)).tolist()), top
