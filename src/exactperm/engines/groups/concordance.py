"""Kendall's S, concordant less discordant pairs, of a two-way table with fixed margins."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.groups.dealing import (
    composition_counts,
    compositions,
    has_keys,
    log_deals,
)
from exactperm.engines.groups.margins import Layer, even_spans, row_seconds, sweep
from exactperm.engines.groups.masses import JOINED_UNIT, LOG_CAPACITY, Cut, Masses, tails_at
from exactperm.engines.offer import Offer
from exactperm.engines.probability import Tails
from exactperm.execution.runner import Runner

ENGINE = "margins"
_MOST_ITEMS = 100_000
_JOIN_SECONDS = 4e-9


def offer(rows: Ints, columns: Ints, cuts: Sequence[Cut]) -> Offer[Tails] | None:
    """Sweep the rows from both ends, and join the halves where that is cheapest.

    The states are the columns' counts. S is the same for the transposed table, so ask for both.
    """
    caps = columns.tolist()
    if not has_keys(caps) or rows.sum() > _MOST_ITEMS:
        return None
    vectors = composition_counts(caps)
    top, bottom = _forecast(rows, columns, vectors), _forecast(rows[::-1], columns, vectors)
    seconds = top[0] + bottom[0][::-1] + (top[1] + bottom[1][::-1]) * _JOIN_SECONDS * len(cuts)
    best = int(seconds.argmin())
    dealt = int(rows[:best].sum())
    if log_deals(max(dealt, int(rows.sum()) - dealt), caps) > LOG_CAPACITY:
        return None
    halves = top[1][: best + 1].max(), bottom[1][: len(rows) - best + 1].max()
    memory = 8 * (sum(halves) + max(halves)) + 40 * len(caps) * vectors.max()

    def run(runner: Runner) -> Tails:
        first = sweep(rows[:best].tolist(), caps, _lean, runner, np.diff(top[0])[:best])
        # Seen from the bottom up, concordant pairs look discordant.
        rest = rows[best:][::-1].tolist()
        second = sweep(rest, caps, _opposite_lean, runner, np.diff(bottom[0])[: len(rest)])
        counts = compositions(dealt, caps)
        between = (_lean(columns - counts) * counts).sum(axis=1)
        return tails_at(ENGINE, cuts, [_join(first, second, between, cut, runner) for cut in cuts])

    return Offer(ENGINE, "exact", float(seconds[best]), float(memory), run)


def _lean(taken: Ints) -> Ints:
    """An earlier item is concordant with the row's items to its right, discordant with those left.

    The form is antisymmetric, so pairs within the row add nothing.
    """
    running = taken.cumsum(axis=1)
    lean: Ints = (running[:, -1:] - running) - (running - taken)
    return lean


def _opposite_lean(taken: Ints) -> Ints:
    return -_lean(taken)


def _forecast(rows: Ints, columns: Ints, vectors: Floats) -> tuple[Floats, Floats]:
    """The cost so far and the cells, after 0, 1, 2, … rows."""
    dealt = np.concatenate([[0], rows.cumsum()])
    untied = dealt**2 - np.concatenate([[0], (rows**2).cumsum()])
    apart = dealt**2 * (1 - ((columns / columns.sum()) ** 2).sum())
    cells = vectors[dealt] * (np.minimum(untied, apart) + 1)
    seconds = row_seconds(vectors[rows], vectors[dealt], cells)
    return np.concatenate([[0], seconds.cumsum()]), cells


def _join(first: Layer, second: Layer, between: Ints, cut: Cut, runner: Runner) -> Masses:
    from exactperm.engines.kernels.group_margins import weigh_sums

    seconds = (len(first[3]) + len(second[3])) * _JOIN_SECONDS
    weigh = partial(weigh_sums, first, second, math.floor(cut) - between)
    parts = runner.spread(weigh, even_spans(len(between), seconds), seconds)
    masses = Masses.added([part.sum(axis=1) for part in parts], JOINED_UNIT)
    if cut.denominator == 1:
        return masses
    return Masses(below=masses.below + masses.equal, above=masses.above)
