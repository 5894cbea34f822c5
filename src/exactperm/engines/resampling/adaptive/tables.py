"""Walks among the tables of counts that have the observed margins."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.resampling.adaptive.walker import Proposal, Walk, Walker
from exactperm.engines.resampling.forms import CellForm
from exactperm.kernels import table_walks
from exactperm.lazy import cached_property

_BEST_ACCEPTANCE = 0.35
_MOST_STRIDE = 4.0


@dataclass(frozen=True, eq=False)
class TableWalker(Walker):
    """A state is a table. A step goes up to `stride` standard deviations."""

    form: CellForm

    @property
    def slack(self) -> float:
        return 2 * self.problem.measure.tolerance + 0.25

    @property
    def state_bytes(self) -> int:
        return 4 * self.form.table.nbytes

    @property
    def draw_seconds(self) -> float:
        return 150e-9 * self.form.table.size

    @property
    def restart_seconds(self) -> float:
        return 30e-9 + 3e-9 * self.form.table.size

    @property
    def first_proposal(self) -> Proposal:
        return Proposal(_MOST_STRIDE)

    def step_seconds(self, proposal: Proposal, chains: int) -> float:
        return 55e-9

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        """Cell by cell, each hypergeometric given those before it (Patefield 1981)."""
        observed = self.form.table
        tables = np.empty((count, *observed.shape), dtype=np.int64)
        left = np.tile(observed.sum(axis=0), (count, 1))
        for row, total in enumerate(observed.sum(axis=1)[:-1].tolist()):
            wanted, later = np.full(count, total), left.sum(axis=1)
            for column in range(observed.shape[1] - 1):
                later = later - left[:, column]
                tables[:, row, column] = rng.hypergeometric(left[:, column], later, wanted)
                wanted = wanted - tables[:, row, column]
            tables[:, row, -1] = wanted
            left -= tables[:, row]
        tables[:, -1] = left
        return tables

    def measured(self, states: Array) -> Ints:
        return np.asarray(self.form.terms[self.form.starts + states].sum(axis=(1, 2)))

    def heights(self, states: Array) -> Floats:
        return (self.measured(states) - int(self.observed)).astype(np.float64)

    def height_of(self, value: Fraction | float) -> float:
        return float(value - self.observed)

    def walk(
        self,
        states: Array,
        starts: Floats,
        sign: float,
        level: float,
        steps: int,
        proposal: Proposal,
        rng: np.random.Generator,
    ) -> Walk:
        seeds = rng.bit_generator.random_raw(len(states)).view(np.int64)
        trace, log = np.empty((len(states), steps)), np.zeros((len(states), steps, 5), np.int32)
        form, precisions = self.form, 1 / (self.expected * proposal.stride**2)
        statistic = form.terms, form.starts, int(self.observed)
        law = self.log_factorials, precisions
        table_walks.walk_tables(states.copy(), seeds, sign, level, trace, log, *statistic, *law)
        return Walk(states, trace, proposal, log)

    def visited(self, walk: Walk, picks: Ints) -> Ints:
        chains, steps = np.divmod(picks, walk.trace.shape[1])
        picked = np.empty((len(picks), *self.form.table.shape), dtype=np.int64)
        table_walks.replay_tables(walk.states, walk.log, chains, steps + 1, picked)
        return picked

    def retuned(self, walk: Walk) -> Proposal:
        moved = float((walk.trace[:, 1:] != walk.trace[:, :-1]).mean())
        growth = min(max(moved / _BEST_ACCEPTANCE, 0.5), 1.5)
        return Proposal(min(max(walk.proposal.stride * growth, 1e-6), _MOST_STRIDE))

    @property
    def observed_state(self) -> Ints:
        return self.form.table[None]

    @cached_property
    def expected(self) -> Floats:
        table = self.form.table
        return np.asarray(np.outer(table.sum(axis=1) / table.sum(), table.sum(axis=0)))

    @cached_property
    def log_factorials(self) -> Floats:
        from scipy.special import gammaln

        table = self.form.table
        most = min(table.sum(axis=0).max(), table.sum(axis=1).max())
        return np.asarray(gammaln(np.arange(1.0, most + 2)))
