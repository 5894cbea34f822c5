"""Lists of the distinct partial totals that some of the items or blocks can give."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.tail_counts import START_WEIGHT, TailCounts
from exactperm.errors import TooLargeError
from exactperm.execution.progress import Report
from exactperm.execution.runner import Runner

# Rows of totals, and the number of arrangements that each row stands for.
Weighted: TypeAlias = tuple[Ints, Floats]
# Gives, when its turn comes, all that one block or one run of equal scores can add to the totals.
Stage: TypeAlias = Callable[[], Weighted]
# After the stage of this number: the states that may still end either way, and what the rest give.
Pruner: TypeAlias = Callable[[int, Weighted], tuple[Weighted, TailCounts]]

_BATCH = 2**18


def move_seconds(groups: int) -> float:
    """The price of adding one move to one state."""
    return 1e-8 * groups


def state_bytes(groups: int) -> int:
    """The most that a state takes up, with its share of the index and of the spare room."""
    return 32 * groups + 64


@dataclass
class WorkLimit:
    """Stops work whose cost was foreseen too low."""

    seconds: float
    memory: float

    def spend(self, seconds: float) -> None:
        self.seconds -= seconds
        if self.seconds < 0:
            raise TooLargeError("An exact answer has too many partial totals for the time allowed.")

    def hold(self, states: int, groups: int) -> None:
        self.take(states * state_bytes(groups))

    def take(self, memory: float) -> None:
        if memory > self.memory:
            raise TooLargeError("An exact answer has too many partial totals for max_memory.")


@dataclass(frozen=True, eq=False)
class StateBuilder:
    """Totals stay under `limits`, and group i is interchangeable with those from `starts[i]`."""

    limits: Ints
    starts: Ints
    budget: WorkLimit
    pruning: Pruner | None = None

    def build(
        self, stages: Sequence[Stage], runner: Runner, prices: Floats
    ) -> tuple[Weighted, TailCounts]:
        """The states after these stages, and the arrangements that pruning has settled."""
        groups, settled = len(self.limits), TailCounts()
        states = np.zeros((1, groups), dtype=np.int64), np.array([START_WEIGHT])
        for number, (stage, tell) in enumerate(runner.long_steps(stages, prices.tolist())):
            moves = stage()
            self.budget.spend(len(states[1]) * len(moves[1]) * move_seconds(groups))
            states = self._advance(states, moves, tell)
            if self.pruning:
                (rows, weights), pruned = self.pruning(number, states)
                states, settled = (np.ascontiguousarray(rows), weights), settled + pruned
            if not len(states[1]):
                break
        return states, settled

    def _advance(self, states: Weighted, moves: Weighted, tell: Report) -> Weighted:
        from exactperm.kernels.k_sample_split import add_moves, room_for_moves

        # Addition commutes, so cut the longer list into batches.
        if len(moves[1]) > len(states[1]):
            states, moves = moves, states
        (rows, weights), rules = states, (self.limits, self.starts)
        batch = max(_BATCH // len(moves[1]), 1)
        room = min(batch, len(rows)) * len(moves[1])
        (out, slots), size = self._table(len(rows) + room), 0
        for start in range(0, len(rows), batch):
            tell(start, len(rows))
            if size + room > len(out[1]):
                out, slots = self._moved((out[0][:size], out[1][:size]), size + room)
            some = rows[start : start + batch], weights[start : start + batch]
            size = add_moves(some, moves, rules, out, slots, size, room_for_moves(len(self.limits)))
        return out[0][:size], out[1][:size]

    def _table(self, states: int) -> tuple[Weighted, Ints]:
        self.budget.hold(states, len(self.limits))
        slots = np.full(1 << (3 * states // 2).bit_length(), -1)
        room = 2 * len(slots) // 3
        return (np.empty((room, len(self.limits)), dtype=np.int64), np.empty(room)), slots

    def _moved(self, states: Weighted, room: int) -> tuple[Weighted, Ints]:
        """A larger table with the same states."""
        from exactperm.kernels.k_sample_split import add_moves, room_for_moves

        out, slots = self._table(room)
        stay = np.zeros((1, len(self.limits)), dtype=np.int64), np.ones(1)
        for start in range(0, len(states[1]), _BATCH):
            some = states[0][start : start + _BATCH], states[1][start : start + _BATCH]
            add_moves(
                some,
                stay,
                (self.limits, self.starts),
                out,
                slots,
                start,
                room_for_moves(len(self.limits)),
            )
        return out, slots
