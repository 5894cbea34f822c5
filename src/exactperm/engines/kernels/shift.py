"""The inner loop of the shift engine."""

from exactperm.arrays import Floats, Ints
from exactperm.engines.kernels.jit import kernel


@kernel
def add_items(table: Floats, reach: Ints, running: Ints, start: int, stop: int) -> None:
    """Let items `start` to `stop` join the (picked, sum) table.

    `running[j]` is the sum of the j lowest scores. `table[k, e]` counts the ways to pick k of the
    items so far with a sum e above the least possible, and is 0 from `reach[k]` on. A cell is
    skipped if the next items, the lowest still to come, would carry it past the last column; so
    every cell that can still end in the table is right. Only additions are used, which keeps
    relative accuracy. The cost is one vector addition for each live cell.
    """
    picks, columns, size = table.shape[0] - 1, table.shape[1], len(running) - 1
    for item in range(start, stop):
        score = running[item + 1] - running[item]
        for k in range(min(item + 1, picks), max(picks - size + item, 0), -1):
            excess = score - (running[k] - running[k - 1])
            least_added = running[item + 1 + picks - k] - running[item]
            least_added -= running[picks] - running[k - 1]
            width = min(reach[k - 1], columns - least_added)
            if width <= 0:
                continue
            source, target = table[k - 1, :width], table[k, excess : excess + width]
            for cell in range(width):
                target[cell] += source[cell]
            reach[k] = max(reach[k], excess + width)


@kernel
def add_coins(rows: Floats, reach: int, scores: Ints) -> None:
    """Let each of the `scores` join the sums or not, none beyond the last column.

    `rows[0, s]` counts the ways to reach the sum s, and is 0 from `reach` on. The second row is
    room to write in, so that the loop has no dependence between its cells and is a vector addition.
    """
    columns = rows.shape[1]
    for turn, score in enumerate(scores):
        source, target = rows[turn % 2], rows[1 - turn % 2]
        reach = min(reach + score, columns)
        for cell in range(score):
            target[cell] = source[cell]
        left_out, taken, both = source[score:reach], source[: reach - score], target[score:reach]
        for cell in range(reach - score):
            both[cell] = left_out[cell] + taken[cell]
    if len(scores) % 2:
        rows[0, :reach] = rows[1, :reach]
