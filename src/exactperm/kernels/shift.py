"""The inner loops of the shift algorithm, for one long table and for many small ones."""

import operator

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel


@kernel
def _add(target: Floats, source: Floats) -> None:
    for cell in range(len(source)):
        target[cell] += source[cell]


@kernel
def _mirror(row: Floats, total: int, stop: int) -> None:
    for cell in range(total // 2 + 1, stop):
        row[cell] = row[total - cell]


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
            _add(table[k, excess : excess + width], table[k - 1, :width])
            reach[k] = max(reach[k], excess + width)


@kernel
def add_signs(row: Floats, total: int, scores: Ints) -> None:
    """Let each of the `scores` join the sums or not, after scores that add up to `total`.

    `row[s]` counts the ways to reach the sum s. The counts are symmetric about half the total, so
    only the lower half is kept, and cells are mirrored in as the middle moves up. Cell s then gains
    the old cell s − score. Going down in blocks no longer than the score, each block's source is
    still old and does not overlap it, so the work is done in place by vector additions.
    """
    for score in scores:
        stop = min((total + score) // 2 + 1, len(row))
        _mirror(row, total, min(stop, total + 1))
        total += score
        while stop > score:
            start = max(stop - score, score)
            _add(row[start:stop], row[start - score : stop - score])
            stop = start


def _item_seconds(table: Floats, _: Ints, running: Ints, start: int, stop: int) -> float:
    picks, columns, size = table.shape[0] - 1, table.shape[1], len(running) - 1
    rows = picks * (size - picks + 1) * (stop - start) / size
    return float(rows * (3e-6 + 1e-10 * columns))


def _sign_seconds(row: Floats, total: int, scores: Ints) -> float:
    stops = np.minimum((total + scores.cumsum()) // 2, len(row))
    return float((1.5e-6 * (2 + stops / scores) + 4e-10 * stops).sum())


def _mirror_at_once(row: Floats, total: int, stop: int) -> None:
    cells = np.arange(total // 2 + 1, stop)
    row[cells] = row[total - cells]


add_items.interpret(_item_seconds, 0.5, _add=operator.iadd)
add_signs.interpret(_sign_seconds, 0.3, _add=operator.iadd, _mirror=_mirror_at_once)


@kernel
def lower_counts(scores: Ints, picks: int, cuts: Ints) -> Ints:
    """For each row of ascending scores, how many draws have a sum of at most each of its cuts.

    A draw is `picks` of the scores or, if `picks` is 0, any subset of them; they must then not be
    negative. After item i, `table[k, e]` counts the draws of k of the items so far whose sum is e
    steps above the least that k items can have. Taking item i as the k-th adds
    `scores[i] − scores[k − 1]` ≥ 0 to that excess, so cells past the last cut are never needed.

    A row costs about picks × (N − picks) × its last cut's excess additions. The number of draws
    must fit int64, and a row's cuts must ascend.
    """
    counts = np.zeros(cuts.shape, dtype=np.int64)
    size = scores.shape[1]
    for row in range(len(scores)):
        items = scores[row]
        least, step = items[:picks].sum(), 0
        if cuts[row, -1] < least:
            continue
        for item in items:
            step = np.gcd(step, item - items[0] if picks else item)
        step = max(step, 1)
        steps = items // step
        width = (cuts[row, -1] - least) // step + 1
        table = np.zeros((picks + 1, width), dtype=np.int64)
        table[0, 0] = 1
        for i in range(size):
            if not picks:
                for excess in range(width - 1, steps[i] - 1, -1):
                    table[0, excess] += table[0, excess - steps[i]]
            for k in range(min(i + 1, picks), max(picks - size + i, 0), -1):
                source, target = table[k - 1], table[k, steps[i] - steps[k - 1] :]
                for excess in range(len(target)):
                    target[excess] += source[excess]
        for at in range(cuts.shape[1]):
            if cuts[row, at] >= least:
                counts[row, at] = table[picks, : (cuts[row, at] - least) // step + 1].sum()
    return counts
