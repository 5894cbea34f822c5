"""The (picked, sum) table of Streitberg and Röhmel, in floats, for scores on a grid."""

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.offer import Offer
from exactperm.engines.probability import COUNTABLE, Probability
from exactperm.engines.sums.question import Question, Sum, Urn
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# Counts are held times 2^-1000, which lets them reach 2^2023 and never be subnormal.
_SCALE = 1000
_LOG_LARGEST = (_SCALE + 1023) * math.log(2)
# A cell is rounded once for each item; this many roundings stay within EXACT_ERROR.
_MOST_ITEMS = 150_000
_CACHE_BYTES = 2**24
_SECONDS_PER_CELL = (1.4e-10, 5.5e-10)  # In and out of the cache.
_SECONDS_PER_ROW = 1e-8
_SECONDS_PER_CALL = 2e-5
_SECONDS_PER_PIECE = 0.05
_COST_SAMPLES = 16


def offer(question: Question) -> Offer[list[Probability]] | None:
    null = question.sum
    columns = question.cuts[-1] - null.least + 1
    if null.wide or columns > 2**40 or (null.size > _MOST_ITEMS and not null.countable):
        return None
    memory = 8 * (columns * (max(urn.picks or 0 for urn in null.urns) + 3) + 4 * null.size)
    seconds = _seconds(null, columns, _SECONDS_PER_CELL[memory > _CACHE_BYTES])
    # With so many draws only a far tail can be counted, and a far tail is quick.
    if null.log_total > _LOG_LARGEST and sum(seconds) > _SECONDS_PER_PIECE:
        return None
    return Offer("shift", "exact", sum(seconds), memory, partial(_lower_tails, question, seconds))


def _coins_first(null: Sum) -> list[Urn]:
    """Alone, the coins' counts are symmetric, which halves their work."""
    return sorted(null.urns, key=lambda urn: urn.picks is not None)


def _seconds(null: Sum, columns: int, price: float) -> list[float]:
    """The cost of each urn."""
    seconds, reach = [], 1
    for urn in _coins_first(null):
        if urn.picks is None:
            reaches = np.minimum(urn.items.cumsum() // 2, columns)
            cost = 1.2 * price * float(reaches.sum(dtype=float)) + urn.size * _SECONDS_PER_ROW
        else:
            rows = urn.picks * (urn.size - urn.picks + 1)
            if len(null.urns) > _COST_SAMPLES:
                width = min(reach + (urn.most - urn.least) / 4, columns)
            else:
                width = _mean_width(urn, urn.picks, reach, columns)
            cost = rows * (_SECONDS_PER_ROW + price * width) + 4 * price * urn.picks * columns
        seconds.append(cost + _SECONDS_PER_CALL)
        reach += urn.most - urn.least
    return seconds


def _mean_width(urn: Urn, picks: int, reach: int, columns: int) -> float:
    """The mean number of live cells in a row, from an even sample of (pick, item) pairs."""
    running = _running(urn)
    shares = (np.arange(_COST_SAMPLES) + 0.5) / _COST_SAMPLES
    before = (shares * picks).astype(np.int64)[:, None]
    passed = (shares * (urn.size - picks + 1)).astype(np.int64)
    item = before + passed
    filled = reach + running[item] - running[passed] - running[before]
    room = columns - (running[passed + picks] - running[item] - running[picks] + running[before])
    return float(np.maximum(np.minimum(filled, room), 0).mean())


def _running(urn: Urn) -> Ints:
    running = np.zeros(urn.size + 1, dtype=np.int64)
    urn.items.cumsum(out=running[1:])
    return running


def _lower_tails(question: Question, seconds: list[float], runner: Runner) -> list[Probability]:
    null = question.sum
    columns = question.cuts[-1] - null.least + 1
    row = np.array([2.0**-_SCALE])
    urns = list(zip(_coins_first(null), seconds, strict=True))
    with np.errstate(over="ignore"):
        for urn, cost in runner.steps(urns, seconds) if len(urns) > 1 else urns:
            add = _add_coins if urn.picks is None else _add_urn
            row = add(row, urn, min(columns, len(row) + urn.most - urn.least), cost, runner)
        tails = [float(row[: cut - null.least + 1].sum()) for cut in question.cuts]
    if math.isinf(tails[-1]):
        raise TooLargeError("The counts of an exact answer are beyond the range of floats.")
    counts = [int(Fraction(tail) * 2**_SCALE) for tail in tails]
    if counts[-1] < COUNTABLE:  # No cell that reached the answer was larger, so none was rounded.
        return [Probability.of(count, null.total) for count in counts]
    return [Probability.exact(Fraction(count, null.total)) for count in counts]


def _add_coins(first: Floats, urn: Urn, columns: int, seconds: float, runner: Runner) -> Floats:
    from exactperm.engines.kernels.shift import add_coins

    row, total = np.zeros(columns), 0
    (row[0],) = first
    for piece in _pieces(int(urn.items.searchsorted(columns)), seconds, runner):
        add_coins(row, total, urn.items[piece])
        total += int(urn.items[piece].sum())
    upper = np.arange(total // 2 + 1, min(total + 1, columns))
    row[upper] = row[total - upper]
    return row


def _add_urn(first: Floats, urn: Urn, columns: int, seconds: float, runner: Runner) -> Floats:
    from exactperm.engines.kernels.shift import add_items

    assert urn.picks is not None
    table, reach = np.zeros((urn.picks + 1, columns)), np.zeros(urn.picks + 1, dtype=np.int64)
    table[0, : len(first)], reach[0] = first, len(first)
    running = _running(urn)
    for piece in _pieces(urn.size, seconds, runner):
        add_items(table, reach, running, piece.start, piece.stop)
    return np.array(table[-1])


def _pieces(items: int, seconds: float, runner: Runner) -> Iterator[slice]:
    stride = max(int(items * _SECONDS_PER_PIECE / seconds), 1)
    for start in runner.steps(range(0, items, stride), seconds):
        yield slice(start, min(start + stride, items))
