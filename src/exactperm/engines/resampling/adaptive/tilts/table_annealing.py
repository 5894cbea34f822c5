"""The tilt of a table of counts, which a population of tables reaches by annealing.

A far tail has many modes, and the most extreme tables lie in corners far apart. So the tables first
heat up until all are about as likely, and then cool into the tilt, which finds its best modes.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.problem import Problem
from exactperm.engines.resampling import forms
from exactperm.engines.resampling.adaptive.tables import TableWalker
from exactperm.engines.resampling.adaptive.tilts import depth, populations
from exactperm.engines.resampling.adaptive.walker import seed_of
from exactperm.kernels import table_annealing
from exactperm.lazy import cached_property

_NULL_DRAWS = 256
# The most that the tilt adds to the log of a table's chance for lying beyond the tail's edge.
_MOST_GAIN = 10.0
_EFFORTS = 0.5, 2
# The kernel picks a row or a column by 16 bits.
_MOST_CELLS = 2**12
# A population's tables, and the draws that each gives once it has the tilted law.
_TABLES, _DRAWS_EACH = 16, 32
_LEAST_LEVELS, _LEAST_STEPS, _STEP_SECONDS = 16, 60, 35e-9


@dataclass(frozen=True, eq=False)
class TableLengths:
    """A table's length is unit × (its measure − origin), in standard deviations, or the root of 1
    more than that if it `is_radial`, as X² is. The tail begins at the length `edge`.

    The work of annealing is in proportion to the `effort`.
    """

    walker: TableWalker
    origin: int
    unit: float
    is_radial: bool
    edge: float
    effort: float = _EFFORTS[0]

    @classmethod
    def of(cls, problem: Problem, sign: float, edge: Fraction | float) -> "TableLengths | None":
        form = forms.form_of(problem.measure)
        if not isinstance(form, forms.CellForm) or not 0 < _degrees(form) < _MOST_CELLS:
            return None
        walker, centre = TableWalker(problem, form), problem.measure.centre
        null = walker.heights(walker.draw(_NULL_DRAWS, np.random.default_rng(0)))
        if centre is None:
            # The terms are convex, and their sum is about least at the expected counts.
            below = np.ceil(walker.expected).astype(np.int64) - 1
            low, high = form.terms[form.starts + below], form.terms[form.starts + below + 1]
            origin = int(low.sum()) + round(float(((walker.expected - below) * (high - low)).sum()))
            scale = (null.mean() + (int(walker.observed) - origin)) / _degrees(form)
        else:
            origin, scale = round(centre), null.std()
        if not scale > 0 or (centre is None and sign < 0):
            return None
        length = max(float((edge - int(sign) * origin) / scale), 1.0)
        length = math.sqrt(1 + length) if centre is None else length
        return cls(walker, origin, sign / float(scale), centre is None, length)

    @property
    def is_far(self) -> bool:
        """Small expected counts inflate X², so G² must say so too."""
        form, size = self.walker.form, int(self.walker.form.table.sum())
        if not self.is_radial:
            return depth.is_far(self.edge**2, 1, size - 1)
        deviance = 2 * (form.table * np.log(form.table.clip(1) / self.walker.expected)).sum()
        most = size * (min(form.table.shape) - 1)
        return depth.is_far(min(self.edge**2, float(deviance)), _degrees(form), most)

    def efforts(self) -> list["TableLengths"]:
        """The families to try in turn."""
        return [replace(self, effort=effort) for effort in _EFFORTS]

    @property
    def radii(self) -> tuple[float, float]:
        return self.edge, 1e9

    def tilted(self, radius: float, earlier: Any, rng: np.random.Generator) -> "TableTilt":
        return TableTilt(self, radius, seed_of(rng))


@dataclass(frozen=True, eq=False)
class TableTilt:
    """The tilt exp(radius × length), which levels off beyond the edge. Else a mode that reaches
    the edge by one large cell would run on past it, and leave the tables that count undrawn.

    The draws of one call come from one population.
    """

    family: TableLengths
    radius: float
    seed: int
    least_draws = _TABLES * _DRAWS_EACH

    @property
    def fit_seconds(self) -> float:
        return populations.TRIED_A_TILT * self.seconds(1)

    @property
    def state_bytes(self) -> int:
        return self.family.walker.form.table.nbytes

    @property
    def is_even(self) -> bool:
        """While more effort can be had, that is cheaper than more populations."""
        variance = 1 if self.family.effort == _EFFORTS[-1] else 0.4
        return populations.agree(self._log_masses, self.seed, variance)

    def seconds(self, count: int) -> float:
        sweeps = self._tables(count) * len(self._path) + count
        return 500e-6 + sweeps * (_STEP_SECONDS * self._steps + 30e-9)

    def identity(self) -> tuple[Any, ...]:
        return "annealing", float(np.float32(self.radius)), len(self._path)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        return self._annealed(count, rng)[:2]

    def _log_masses(self, rng: np.random.Generator) -> Floats:
        return self._annealed(1, rng)[2]

    def _tables(self, count: int) -> int:
        return max(-(-count // _DRAWS_EACH), _TABLES)

    def _annealed(self, count: int, rng: np.random.Generator) -> tuple[Ints, Floats, Floats]:
        family, walker, many = self.family, self.family.walker, self._tables(count)
        form, tables = walker.form, walker.draw(many, rng)
        # Whole turns are drawn and some kept at random, as resampling leaves the tables in no
        # random order.
        total = count + -count % many
        drawn, logs = np.empty((total, *form.table.shape), np.int64), np.empty(total)
        work, parents = np.zeros((2, many)), np.empty(many, np.int32)
        starts = np.ascontiguousarray(form.starts)
        arguments: tuple[Any, ...] = (
            *(np.array([tables, tables]), self._path, self._steps, form.terms, starts),
            *(family.origin, family.unit, family.is_radial, family.edge, _MOST_GAIN / self.radius),
            *(walker.log_factorials, seed_of(rng), work, parents, drawn, logs),
        )
        table_annealing.anneal_tables(*arguments)
        kept = rng.permutation(total)[:count]
        return drawn[kept], logs[kept], work[0]

    @property
    def _steps(self) -> int:
        """At each level. With few cells, a rare table that lags behind has a great weight."""
        return max(self.family.walker.form.table.size, _LEAST_STEPS)

    @cached_property
    def _path(self) -> Floats:
        """The powers β of the null law, beside the radii. Each leg has levels in proportion to the
        distance that it would cover among normal laws, and their number goes by its square.
        """
        form, radius = self.family.walker.form, self.radius
        half = _degrees(form) / 2
        hottest = min(half / (radius * self.family.edge), 1)
        flat = min(max(hottest, half / int(form.table.sum())), 1)
        heating, cooling = (-math.sqrt(half) * math.log(beta) for beta in (flat, hottest))
        # The walks mix quickly as they heat, and slowly as they cool into a corner.
        ends = np.cumsum([0, heating / 2, hottest * radius / math.sqrt(flat) + 1, 1.5 * cooling])
        count = math.ceil(self.family.effort * (ends[-1] ** 2 + _LEAST_LEVELS))
        along = np.linspace(0, ends[-1], count + 1)[1:]
        betas = np.exp(np.interp(along, ends, np.log([1, flat, hottest, 1])))
        leaning = np.interp(along, ends[1:3], [0, 1]) * radius
        path = np.column_stack([betas, leaning * np.where(along < ends[2], hottest, betas)])
        path[-1] = 1, radius
        return path


def _degrees(form: forms.CellForm) -> int:
    return int((form.table.shape[0] - 1) * (form.table.shape[1] - 1))
