"""The shift algorithm (Streitberg and Röhmel 1986): a table of counts by (picked, sum).

`offer` fills it in floats. `integer_offer` uses Python integers, which give true counts at any size
and need no compiler.

A row of the table is one integer, whose digits in base 2^bits are the counts of the sums. No count
exceeds the total, so digits never carry, and adding an item is one shift and one addition.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.linear.question import NullTable, Question, Stratum, Sum
from exactperm.engines.planner import Offer
from exactperm.engines.probability import COUNTABLE, Probability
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
# Fewer random signs gain nothing by being halved, and the counts of more would need scaling. Their
# running total is rounded once for each column.
_HALVED_SIZES = range(100, 1000)


def offer(question: Question) -> Offer[list[Probability]] | None:
    if (table := table_offer(question)) is None:
        return None
    price = table.seconds, table.memory
    return Offer("shift", "exact", *price, lambda runner: table.run(runner)(question.cuts))


def table_offer(question: Question) -> Offer[NullTable] | None:
    null = question.sum
    columns = question.cuts[-1] - null.least + 1
    if null.wide or columns > 2**40 or (null.size > _MOST_ITEMS and not null.countable):
        return None
    memory = 8 * (
        columns * (max(stratum.picks or 0 for stratum in null.strata) + 3) + 4 * null.size
    )
    seconds = _seconds(null, columns, _SECONDS_PER_CELL[memory > _CACHE_BYTES])
    # With so many draws only a far tail can be counted, and a far tail is quick.
    if null.log_total > _LOG_LARGEST and sum(seconds) > _SECONDS_PER_PIECE:
        return None
    return Offer("shift", "exact", sum(seconds), memory, partial(_counted, question, seconds))


def _signs_first(null: Sum) -> list[Stratum]:
    """Alone, the counts of random signs are symmetric, which halves their work."""
    return sorted(null.strata, key=lambda stratum: stratum.picks is not None)


def _seconds(null: Sum, columns: int, price: float) -> list[float]:
    """The cost of each stratum."""
    seconds, reach = [], 1
    for stratum in _signs_first(null):
        if stratum.picks is None:
            reaches = np.minimum(stratum.items.cumsum() // 2, columns)
            cost = 1.2 * price * float(reaches.sum(dtype=float)) + stratum.size * _SECONDS_PER_ROW
        else:
            rows = stratum.picks * (stratum.size - stratum.picks + 1)
            if len(null.strata) > _COST_SAMPLES:
                width = min(reach + (stratum.most - stratum.least) / 4, columns)
            else:
                width = _mean_width(stratum, stratum.picks, reach, columns)
            cost = rows * (_SECONDS_PER_ROW + price * width) + 4 * price * stratum.picks * columns
        seconds.append(cost + _SECONDS_PER_CALL)
        reach += stratum.most - stratum.least
    return seconds


def _mean_width(stratum: Stratum, picks: int, reach: int, columns: int) -> float:
    """The mean number of live cells in a row, from an even sample of (pick, item) pairs."""
    running = _running(stratum)
    shares = (np.arange(_COST_SAMPLES) + 0.5) / _COST_SAMPLES
    before = (shares * picks).astype(np.int64)[:, None]
    passed = (shares * (stratum.size - picks + 1)).astype(np.int64)
    item = before + passed
    filled = reach + running[item] - running[passed] - running[before]
    room = columns - (running[passed + picks] - running[item] - running[picks] + running[before])
    return float(np.maximum(np.minimum(filled, room), 0).mean())


def _running(stratum: Stratum) -> Ints:
    running = np.zeros(stratum.size + 1, dtype=np.int64)
    stratum.items.cumsum(out=running[1:])
    return running


@dataclass(frozen=True, eq=False)
class _ScaledCounts:
    """`row[e]` counts the draws with the sum `least + e`."""

    row: Floats
    least: int
    total: int

    @property
    def nbytes(self) -> int:
        return self.row.nbytes

    def __call__(self, cuts: Sequence[int]) -> list[Probability]:
        with np.errstate(over="ignore"):
            tails = [float(self.row[: cut - self.least + 1].sum()) for cut in cuts]
        return _chances(tails, self.total)


@dataclass(frozen=True, eq=False)
class _HalvedSigns:
    """Random signs in two sets. `counts[e]` of the one's draws have the sum `step * e`, and
    `running[s]` of the other's have a sum of at most s.

    Each set has half the items and half the range, so both together take half the work, or less
    where the first holds the even scores.
    """

    counts: Floats
    step: int
    running: Floats
    total: int

    @classmethod
    def of(cls, stratum: Stratum, columns: int, seconds: float, runner: Runner) -> NullTable:
        is_first = stratum.items % 2 == 0
        step = 2 if 0.3 < np.count_nonzero(is_first) / stratum.size < 0.8 else 1
        if step == 1:
            is_first = np.arange(stratum.size) % 2 == 0
        first, second = stratum.items[is_first] // step, stratum.items[~is_first]
        widths = min((columns - 1) // step, int(first.sum())), min(columns - 1, int(second.sum()))
        counts = _signs_row(2.0**-_SCALE, first, widths[0] + 1, seconds / 4, runner)
        running = np.empty(columns)
        row = _signs_row(1.0, second, widths[1] + 1, seconds / 4, runner)
        running[len(row) :] = row.cumsum(out=running[: len(row)])[-1]
        return cls(counts, step, running, stratum.total)

    @property
    def nbytes(self) -> int:
        return self.counts.nbytes + self.running.nbytes

    def __call__(self, cuts: Sequence[int]) -> list[Probability]:
        rests = [self.running[cut :: -self.step][: len(self.counts)] for cut in cuts]
        return _chances([float((self.counts[: len(r)] * r).sum()) for r in rests], self.total)


def _chances(tails: list[float], total: int) -> list[Probability]:
    if math.isinf(tails[-1]):
        raise TooLargeError("The counts of an exact answer are beyond the range of floats.")
    counts = [(top << _SCALE) // bottom for top, bottom in map(float.as_integer_ratio, tails)]
    if counts[-1] < COUNTABLE:  # No cell that reached the answer was larger, so none was rounded.
        return [Probability.of(count, total) for count in counts]
    return [Probability.exact(Fraction(count, total)) for count in counts]


def _counted(question: Question, seconds: list[float], runner: Runner) -> NullTable:
    null = question.sum
    columns = question.cuts[-1] - null.least + 1
    is_signs = len(null.strata) == 1 and null.strata[0].picks is None
    if is_signs and null.size in _HALVED_SIZES and columns + null.size <= _MOST_ITEMS:
        return _HalvedSigns.of(null.strata[0], columns, seconds[0], runner)
    row = np.array([2.0**-_SCALE])
    strata = list(zip(_signs_first(null), seconds, strict=True))
    with np.errstate(over="ignore"):
        for stratum, cost in runner.steps(strata, seconds) if len(strata) > 1 else strata:
            add = _add_signs if stratum.picks is None else _add_stratum
            row = add(
                row, stratum, min(columns, len(row) + stratum.most - stratum.least), cost, runner
            )
    return _ScaledCounts(row, null.least, null.total)


def _add_signs(
    first: Floats, stratum: Stratum, columns: int, seconds: float, runner: Runner
) -> Floats:
    return _signs_row(first.item(), stratum.items, columns, seconds, runner)


def _signs_row(one: float, scores: Ints, columns: int, seconds: float, runner: Runner) -> Floats:
    from exactperm.kernels.shift import add_signs

    row, total = np.zeros(columns), 0
    row[0] = one
    for piece in _pieces(int(scores.searchsorted(columns)), seconds, runner):
        add_signs(row, total, scores[piece])
        total += int(scores[piece].sum())
    start, stop = total // 2 + 1, min(total + 1, columns)
    if start < stop:
        row[start:stop] = row[total - stop + 1 : total - start + 1][::-1]
    return row


def _add_stratum(
    first: Floats, stratum: Stratum, columns: int, seconds: float, runner: Runner
) -> Floats:
    from exactperm.kernels.shift import add_items

    assert stratum.picks is not None
    table, reach = (
        np.zeros((stratum.picks + 1, columns)),
        np.zeros(stratum.picks + 1, dtype=np.int64),
    )
    table[0, : len(first)], reach[0] = first, len(first)
    running = _running(stratum)
    for piece in _pieces(stratum.size, seconds, runner):
        add_items(table, reach, running, piece.start, piece.stop)
    return np.array(table[-1])


def _pieces(items: int, seconds: float, runner: Runner) -> Iterator[slice]:
    stride = max(int(items * _SECONDS_PER_PIECE / seconds), 1)
    for start in runner.steps(range(0, items, stride), seconds):
        yield slice(start, min(start + stride, items))


_SECONDS_PER_STEP = 1.5e-7
_SECONDS_PER_BYTE = 2.5e-10
_MOST_BITS = 2**29  # A longer integer would hold up Ctrl-C.


def integer_offer(question: Question) -> Offer[list[Probability]] | None:
    null = question.sum
    price = integer_cost(null, question.cuts[-1] - null.least)
    return price and Offer("shift", "exact", *price, partial(_integer_tails, question))


def integer_cost(null: Sum, slack: int) -> tuple[float, float] | None:
    """Seconds and bytes for the counts of the sums from `least` to `least + slack`."""
    digit = null.log_total / 5.5 + 1
    if slack > _MOST_BITS / (8 * digit):
        return None
    steps = sum(
        (stratum.picks or 1) * (stratum.size - (stratum.picks or 1) + 1) for stratum in null.strata
    )
    rows = max(stratum.picks or 1 for stratum in null.strata) + 4
    row = (slack + 1) * digit
    return steps * (_SECONDS_PER_STEP + row * _SECONDS_PER_BYTE), rows * row * 1.1


def integer_counts(null: Sum, runner: Runner) -> list[int]:
    """How many draws give each sum from `least` to `most`."""
    digit, slack = null.total.bit_length() // 8 + 1, null.most - null.least
    data = _table(null, slack, 8 * digit, runner).to_bytes(digit * (slack + 1), "little")
    return [int.from_bytes(data[at : at + digit], "little") for at in range(0, len(data), digit)]


def _integer_tails(question: Question, runner: Runner) -> list[Probability]:
    null = question.sum
    bits = null.total.bit_length() + 1
    table = _table(null, question.cuts[-1] - null.least, bits, runner)
    tails = (table & ((1 << bits * (cut - null.least + 1)) - 1) for cut in question.cuts)
    # A number and the sum of its digits leave the same remainder by the base less one.
    return [Probability.of(tail % ((1 << bits) - 1), null.total) for tail in tails]


def _table(null: Sum, slack: int, bits: int, runner: Runner) -> int:
    """Digit e counts the draws whose sum is `least + e`, for e up to `slack`."""
    keep = (1 << bits * (slack + 1)) - 1
    seconds = (integer_cost(null, slack) or (0, 0))[0]
    table = 1
    for stratum in null.strata:
        items, picks = stratum.items.tolist(), stratum.picks
        places = runner.steps(range(stratum.size), seconds * stratum.size / null.size)
        if picks is None:
            for place in places:
                if items[place] <= slack:
                    table += (table << bits * items[place]) & keep
            continue
        rows = [table] + [0] * picks
        for place in places:
            for k in range(min(place + 1, picks), max(picks - stratum.size + place, 0), -1):
                excess = items[place] - items[k - 1]
                if excess > slack:
                    break
                rows[k] += (rows[k - 1] << bits * excess) & keep
        table = rows[picks]
    return table
