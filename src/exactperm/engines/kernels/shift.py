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
def add_coins(row: Floats, total: int, scores: Ints) -> None:
    """Let each of the `scores` join the sums or not, after scores that add up to `total`.

    `row[s]` counts the ways to reach the sum s. The counts are symmetric about half the total, so
    only the lower half is kept, and cells are mirrored in as the middle moves up. Cell s then gains
    the old cell s − score. Going down in blocks no longer than the score, each block's source is
    still old and does not overlap it, so the work is done in place by vector additions.
    """
    for score in scores:
        stop = min((total + score) // 2 + 1, len(row))
        for cell in range(total // 2 + 1, min(stop, total + 1)):
            row[cell] = row[total - cell]
        total += score
        while stop > score:
            start = max(stop - score, score)
            source, target = row[start - score : stop - score], row[start:stop]
            for cell in range(stop - start):
                target[cell] += source[cell]
            stop = start
