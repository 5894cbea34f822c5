"""Finds the frequencies at which the transform cannot be proven to lie under a floor.

Frequency l is v = 2πl / L. A cell is a run of frequencies, and is dismissed whole: between its
ends, h apart, a function strays from its chord by at most h²/8 times its second derivative.
"""

import math
from collections.abc import Iterator

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.linear.fourier.costs import Budget
from exactperm.engines.linear.fourier.mesh import Mesh, sampled
from exactperm.engines.linear.fourier.transform import Tilted, batches

_PARTS = 4
_MOST_CELLS = 2**16
# Frequencies that cost less than a round of tests are evaluated untested.
_ROUND_SECONDS = 3e-4


class FrequencySearch:
    def __init__(self, tilted: Tilted, mesh: Mesh, budget: Budget) -> None:
        self.tilted, self.mesh, self.budget = tilted, mesh, budget
        self.envelope = mesh.envelope
        # Each stratum that is skipped or capped counts as 1, where its true bound is its mass.
        self.log_floor = math.log(mesh.floor) - tilted.log_mass

    def survivors(self) -> Iterator[Ints]:
        """All of the frequencies 1 … highest but those with |transform| ≤ floor, in pieces."""
        mesh = self.mesh
        for first, last in self.budget.runner.steps(self._windows(), mesh.screening_seconds):
            yield from self._refined(self._screened(first, last) * mesh.span, mesh.span)

    def _windows(self) -> list[tuple[int, int]]:
        """Ranges of first cells, less those that the gaps in the first stratum rule out.

        Two weights ω at scores d apart shorten S by at least ω(1 − cos vd)/2.
        """
        mesh, gaps = self.mesh, self.mesh.gaps
        if gaps is None:
            self.budget.spend(mesh.screening_seconds)
            return mesh.windows([(0, mesh.cells)])
        cells = -(-mesh.highest * gaps.cycle // mesh.period)
        sums, errors = sampled(gaps.sizes, gaps.weights, gaps.cycle, (0, cells), 0.01)
        peaks = _higher_end(sums.real + errors) + gaps.curvature * _bow(2, 2 * gaps.cycle)
        lengths = self.envelope.spreads[0] - (gaps.weights.sum() - peaks) / 2
        logs = self.envelope.log_ceilings(self.tilted.strata[:1], lengths[None])[0]
        edges = np.flatnonzero(np.diff(logs > self.log_floor, prepend=False, append=False))
        edges = np.minimum(edges * (mesh.period // (gaps.cycle * mesh.span)), mesh.cells)
        self.budget.spend(mesh.window_seconds(int(np.diff(edges)[::2].sum()), len(edges) // 2))
        return mesh.windows(edges.reshape(-1, 2).tolist())

    def _screened(self, first: int, last: int) -> Ints:
        """The cells of a window that the FFTs of the largest strata leave."""
        mesh, items = self.mesh, self.tilted.items
        cycle = mesh.period // mesh.span
        cells, logs = np.arange(last - first), np.zeros(last - first)
        for stratum in mesh.screened:
            part = slice(*items.starts[stratum : stratum + 2])
            scores, weights = items.scores[part], self.envelope.weights[part]
            if items.picks[stratum]:
                # |S| is the same from any origin, and a score of 0 is binned without error.
                scores = scores - scores[weights.argmax()]
            sums, errors = sampled(scores, weights, cycle, (first, last), mesh.slack)
            lengths = _higher_end((np.abs(sums) if items.picks[stratum] else sums.real) + errors)
            lengths += self.envelope.curvatures[stratum] * _bow(mesh.span, mesh.period)
            if not stratum and self._log_ceiling(mesh.critical) <= self.log_floor:
                cells = np.flatnonzero(lengths > mesh.critical)
                logs = logs[cells]
            logs += self.envelope.log_ceilings(np.array([stratum]), lengths[None, cells])[0]
            cells, logs = cells[logs > self.log_floor], logs[logs > self.log_floor]
        return cells + first

    def _log_ceiling(self, length: float) -> float:
        return float(self.envelope.log_ceilings(self.tilted.strata[:1], np.array([[length]]))[0, 0])

    def _refined(self, starts: Ints, span: int, tested: bool = True) -> Iterator[Ints]:
        """The survivors in the cells (start, start + span], split until they are single."""
        if len(starts) * span * self.tilted.prices.evaluating.sum() < _ROUND_SECONDS:
            frequencies = (starts[:, None] + np.arange(1, span + 1 if len(starts) else 1)).ravel()
            yield frequencies[frequencies <= self.mesh.highest]
            return
        for first in range(0, len(starts), _MOST_CELLS):
            cells = starts[first : first + _MOST_CELLS]
            if not tested or not self.mesh.screened:
                cells = self._kept(cells, span)
            if span == 1:
                yield cells + 1
                continue
            finer = max(span // _PARTS, 1)
            parts = (cells[:, None] + np.arange(0, span, finer)).ravel()
            yield from self._refined(parts[parts < self.mesh.highest], finer, tested=False)

    def _kept(self, cells: Ints, span: int) -> Ints:
        """The cells that the strata, taken in turn, do not dismiss."""
        if not self.mesh.dismisses:
            return cells
        bow, logs = _bow(span, self.mesh.period), np.zeros(len(cells))
        every, weak, prices = self.tilted.strata, self.mesh.weak, self.tilted.prices
        stages = [
            (every[~weak], prices.measuring, self._by_resultant),
            (every[weak], prices.evaluating, self._by_transform),
        ]
        # Evaluating a weak stratum at a single frequency is as dear here as it is later.
        for group, price, bound in stages[: 1 if span == 1 else 2]:
            for strata in batches(group, price, len(cells)):
                if not len(cells):
                    return cells
                ends = cells + span if span == 1 else _ends(cells, span)
                right = np.searchsorted(ends, cells + span)
                self.budget.spend(len(ends) * price[strata].sum())
                pairs = right - (span > 1), right
                logs += bound(strata, self.mesh.angles(ends), pairs, bow).sum(axis=0)
                cells, logs = cells[logs > self.log_floor], logs[logs > self.log_floor]
        return cells

    def _by_resultant(
        self, strata: Ints, ends: Array, pairs: tuple[Ints, Ints], bow: float
    ) -> Floats:
        sums = self.tilted.resultants(strata, ends)
        found = np.where(self.tilted.items.picks[strata, None] > 0, np.abs(sums), sums.real)
        peaks = np.maximum(found[:, pairs[0]], found[:, pairs[1]])
        return self.envelope.log_ceilings(
            strata, peaks + bow * self.envelope.curvatures[strata, None]
        )

    def _by_transform(
        self, strata: Ints, ends: Array, pairs: tuple[Ints, Ints], bow: float
    ) -> Floats:
        tilted = self.tilted
        values, errors, _ = tilted.unscaled(strata, ends, 1e-4 * tilted.norms)
        found = np.abs(values) + errors
        peaks = np.maximum(found[:, pairs[0]], found[:, pairs[1]])
        peaks += bow * self.envelope.curvatures[strata, None]
        logs: Floats = np.log(np.minimum(peaks / tilted.norms[strata, None], 1))
        return logs


def _ends(cells: Ints, span: int) -> Ints:
    """Both ends of each of the ascending cells, without repeats."""
    both = np.column_stack([cells, cells + span]).ravel()
    distinct: Ints = both[np.diff(both, prepend=-1) > 0]
    return distinct


def _higher_end(values: Floats) -> Floats:
    return np.maximum(values[:-1], values[1:])


def _bow(span: int, period: int) -> float:
    """h²/8; but a cell of one frequency has nothing between its ends."""
    return (2 * math.pi * span / period) ** 2 / 8 if span > 1 else 0.0
