"""How many paths reach each cost at the end of a half: in a full table, or as a list."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from exactperm.arrays import Floats, Ints, ragged_ranges, run_starts
from exactperm.engines.network.graph import EdgeLayer
from exactperm.engines.network.windows import Window, WindowPlan, most_entries
from exactperm.errors import TooLargeError
from exactperm.execution.backends import leave_if_abandoned
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution

_CELL_SECONDS, _PAGE_SECONDS, _MOVE_SECONDS = 0.5e-9, 2e-9, 50e-9
ENTRY_SECONDS, ENTRY_BYTES = 60e-9, 80
_PIECE_SECONDS, _SHARED_LAYER_SECONDS = 0.005, 0.02
_MOST_RECOUNTED = 300_000


@dataclass(frozen=True, eq=False)
class CostTable:
    """`weights` of the cells of the last layer's windows, laid end to end.

    A list has only the cells in use, and `cells` holds their numbers for each layer.
    """

    weights: Floats
    cells: list[Ints] = field(default_factory=list)


def full_price(plan: WindowPlan) -> tuple[float, float]:
    """Seconds and bytes for both full tables."""
    moved = sum(
        float(window.widths[layer.parents].sum(dtype=np.float64))
        for half, windows in zip(plan.network.halves, plan.windows, strict=True)
        for layer, window in zip(half.layers, windows, strict=False)
    )
    left, right = (_buffers(cells) for cells in plan.cells)
    seconds = moved * _CELL_SECONDS + sum(left + right) * _PAGE_SECONDS
    return seconds + plan.network.edges * _MOVE_SECONDS, 8 * max(sum(left), left[0] + sum(right))


def _buffers(cells: list[float]) -> list[float]:
    """Layers take turns in two arrays, and the last is in the first."""
    return [max(cells[::-2]), max(cells[-2::-2])]


def full_tables(plan: WindowPlan, room: float, runner: Runner) -> list[CostTable]:
    """Threads share each layer; or, where layers are too brief for that, take a half each."""
    seconds, memory = full_price(plan)[0], 8 * sum(sum(_buffers(cells)) for cells in plan.cells)
    if seconds > _SHARED_LAYER_SECONDS * len(plan.network.layers) or memory > room:
        return [_full_table(plan, side, runner) for side in (0, 1)]

    def alone(side: int) -> CostTable:
        return _full_table(plan, side, Runner(Execution(workers=1)))

    return runner.spread(alone, (0, 1), seconds)


def _full_table(plan: WindowPlan, side: int, runner: Runner) -> CostTable:
    layers, windows, cells = plan.network.halves[side].layers, plan.windows[side], plan.cells[side]
    buffers = [np.empty(int(size)) for size in _buffers(cells)]
    buffers[len(layers) % 2][0] = 1.0
    for at in runner.steps(range(len(layers)), [2 * _CELL_SECONDS * size for size in cells[1:]]):
        leave_if_abandoned()
        turn = (len(layers) - at) % 2
        _fill(layers[at], windows[at : at + 2], buffers[turn], buffers[1 - turn], runner)
    return CostTable(buffers[0])


def _fill(
    layer: EdgeLayer, windows: list[Window], old: Floats, new: Floats, runner: Runner
) -> None:
    """All the edges into a node fall in one piece, so the threads change no sum."""
    from exactperm.kernels.path_sums import shift_rows

    sources, targets = (window.starts for window in windows)

    def shift(edges: slice) -> None:
        parents, children = layer.parents[edges], layer.children[edges]
        rows = sources[parents], sources[parents + 1], targets[children], targets[children + 1]
        moves = np.column_stack([*rows, windows[1].shifts[edges]])
        shift_rows(old, new, moves, layer.steps.ways[layer.kinds[edges]])

    fan = len(layer.kinds) / len(layer.firsts)
    work = targets[1:] * (fan * _CELL_SECONDS + _PAGE_SECONDS)
    work += np.append(layer.firsts[1:], len(layer.kinds)) * _MOVE_SECONDS
    nodes = np.unique(work.searchsorted(np.arange(0, work[-1], _PIECE_SECONDS)))
    ends = pairwise([*layer.firsts[nodes].tolist(), None])
    runner.spread(shift, [slice(*end) for end in ends], float(work[-1]))


def listed_price(plan: WindowPlan) -> tuple[float, float]:
    """At least the seconds and bytes for both lists. Far out in a tail they take much less."""
    bounds = [
        most_entries(half, [window.widths for window in windows[1:]])[1:]
        for half, windows in zip(plan.network.halves, plan.windows, strict=True)
    ]
    moved = sum(moved for moved, _ in bounds)
    return moved * ENTRY_SECONDS, 16 * moved + ENTRY_BYTES * max(most for _, most in bounds)


def listed_table(plan: WindowPlan, side: int, runner: Runner, most: float) -> CostTable:
    """Gives up sooner than move more than `most` entries."""
    layers, windows = plan.network.halves[side].layers, plan.windows[side]
    cells, weights = [np.zeros(1, dtype=np.int64)], np.ones(1)
    for at in runner.steps(range(len(layers)), most * ENTRY_SECONDS):
        layer = layers[at]
        edges, sources, targets = _moved(layer, windows[at : at + 2], cells[-1], most)
        most -= len(edges)
        weights = weights[sources] * layer.steps.ways[layer.kinds][edges]
        del edges, sources
        order = targets.argsort(kind="stable")
        targets = targets[order]
        firsts = run_starts(targets[1:] != targets[:-1])
        weights = np.add.reduceat(weights[order], firsts)  # NumPy adds each run pairwise.
        cells.append(targets[firsts])
    return CostTable(weights, cells)


def _moved(
    layer: EdgeLayer, windows: list[Window], cells: Ints, most: float = np.inf
) -> tuple[Ints, Ints, Ints]:
    """For each entry and each edge out of its node: the edge, the entry and the cell reached."""
    old, new = (window.starts for window in windows)
    firsts = cells.searchsorted(old)
    starts, stops = firsts[layer.parents], firsts[layer.parents + 1]
    if (stops - starts).sum() > most:
        raise TooLargeError("The statistic takes too many values to list.")
    edges, sources = ragged_ranges(starts, stops)
    first, last = new[layer.children], new[layer.children + 1] - 1
    targets = cells[sources] + (first + windows[1].shifts - old[layer.parents])[edges]
    return edges, sources, targets.clip(first[edges], last[edges], out=targets)


def true_costs(
    plan: WindowPlan, side: int, table: CostTable, wanted: Ints
) -> dict[int, Counter[int]]:
    """The unrounded costs of the paths to these entries of a list, each with its weight."""
    layers, windows, trail = plan.network.halves[side].layers, plan.windows[side], []
    for at in range(len(layers) - 1, -1, -1):
        edges, sources, targets = _moved(layers[at], windows[at : at + 2], table.cells[at])
        cells = table.cells[at + 1][wanted]
        places = cells.searchsorted(targets).clip(max=len(cells) - 1)
        used = np.flatnonzero(cells[places] == targets)
        trail.append((layers[at].kinds[edges[used]], sources[used], wanted[places[used]]))
        wanted = np.unique(sources[used])
    found, work = {0: Counter({0: 1})}, 0
    for layer, moves in zip(layers, reversed(trail), strict=True):
        grown: dict[int, Counter[int]] = defaultdict(Counter)
        for kind, source, target in zip(*(column.tolist() for column in moves), strict=True):
            if (work := work + len(found[source])) > _MOST_RECOUNTED:
                raise TooLargeError("Too many values lie within rounding of the observed one.")
            gain, ways = layer.steps.costs[kind], int(layer.steps.ways[kind])
            for cost, weight in found[source].items():
                grown[target][cost + gain] += weight * ways
        found = grown
    return found
