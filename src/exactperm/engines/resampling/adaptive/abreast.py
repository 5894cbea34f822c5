"""Walks of many chains that share their proposals, and so run in vector instructions.

Any fixed sequence of exchanges preserves the law above a level, so sharing them causes no bias.
"""

from dataclasses import dataclass

import numpy as np

from exactperm.arrays import Array, Floats
from exactperm.engines.resampling.adaptive.exchanges import FormWalker
from exactperm.engines.resampling.adaptive.walker import Proposal, Walk, Walker, seed_of
from exactperm.kernels import lane_walks

_LANES, _LEAST_CHAINS = 32, 12


def quickened(walker: Walker) -> Walker:
    if isinstance(walker, FormWalker) and walker.kernel.totals:
        return AbreastWalker(walker.problem, walker.kernel)
    return walker


@dataclass(frozen=True, eq=False)
class AbreastWalker(FormWalker):
    """For a kernel with `totals`. Few chains, and pairs of observations, still walk one by one."""

    lanes = _LANES
    # Pairs of observations lose the lanes, so they must gain more.
    frozen = 0.07

    @property
    def state_bytes(self) -> int:
        return super().state_bytes + 8 * self.problem.layout.size * _LANES // _LEAST_CHAINS

    @property
    def restart_seconds(self) -> float:
        return 30e-9 + 3e-9 * self.problem.layout.size

    def step_seconds(self, proposal: Proposal, chains: int) -> float:
        if not self._is_abreast(proposal, chains):
            return super().step_seconds(proposal, chains)
        assert self.kernel.totals
        a_lane = (
            1.5e-9
            + 0.25e-9 * len(self.kernel.totals[2])
            + min(self.problem.layout.size * 1e-13, 5e-9)
        )
        return 6e-9 + a_lane * (chains + -chains % _LANES) / chains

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
        chains, layout = len(states), self.problem.layout
        if not self._is_abreast(proposal, chains):
            return super().walk(states, starts, sign, level, steps, proposal, rng)
        assert self.kernel.totals
        proposed = self._proposed(-(-chains // _LANES), steps, proposal, seed_of(rng))
        trace, log = np.empty((chains, steps)), np.empty((chains, steps), dtype=np.int64)
        shapes: list[tuple[int, ...]]
        shapes = [(layout.size, _LANES), (len(layout.sizes), _LANES), (_LANES,), (_LANES,)]
        walk = proposed, proposed.view(np.int64), sign, level, trace, log
        form = self.kernel.arguments[0], *self.kernel.totals
        lane_walks.walk_abreast(states, *walk, *form, *[np.empty(shape) for shape in shapes])
        return Walk(states, trace, proposal, log.view(np.int32).reshape(chains, steps, 2))

    @staticmethod
    def _is_abreast(proposal: Proposal, chains: int) -> bool:
        return chains >= _LEAST_CHAINS and not len(proposal.pairs)
