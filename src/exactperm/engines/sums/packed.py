"""The shift table in Python integers: true counts at any size, and no compiler to wait for.

A row of the table is one integer, whose digits in base 2^bits are the counts of the sums. No count
exceeds the total, so digits never carry, and adding an item is one shift and one addition.
"""

from functools import partial

from exactperm.engines.offer import Offer
from exactperm.engines.probability import Probability
from exactperm.engines.sums.question import Question, Sum
from exactperm.execution.runner import Runner

_SECONDS_PER_STEP = 1.5e-7
_SECONDS_PER_BYTE = 2.5e-10
_MOST_BITS = 2**29  # A longer integer would hold up Ctrl-C.


def offer(question: Question) -> Offer[list[Probability]] | None:
    null = question.sum
    price = cost(null, question.cuts[-1] - null.least)
    return price and Offer("shift", "exact", *price, partial(_lower_tails, question))


def cost(null: Sum, slack: int) -> tuple[float, float] | None:
    """Seconds and bytes for the counts of the sums from `least` to `least + slack`."""
    digit = null.log_total / 5.5 + 1
    if slack > _MOST_BITS / (8 * digit):
        return None
    steps = sum((urn.picks or 1) * (urn.size - (urn.picks or 1) + 1) for urn in null.urns)
    rows = max(urn.picks or 1 for urn in null.urns) + 4
    row = (slack + 1) * digit
    return steps * (_SECONDS_PER_STEP + row * _SECONDS_PER_BYTE), rows * row * 1.1


def counts(null: Sum, runner: Runner) -> list[int]:
    """How many draws give each sum from `least` to `most`."""
    digit, slack = null.total.bit_length() // 8 + 1, null.most - null.least
    data = _table(null, slack, 8 * digit, runner).to_bytes(digit * (slack + 1), "little")
    return [int.from_bytes(data[at : at + digit], "little") for at in range(0, len(data), digit)]


def _lower_tails(question: Question, runner: Runner) -> list[Probability]:
    null = question.sum
    bits = null.total.bit_length() + 1
    table = _table(null, question.cuts[-1] - null.least, bits, runner)
    tails = (table & ((1 << bits * (cut - null.least + 1)) - 1) for cut in question.cuts)
    # A number and the sum of its digits leave the same remainder by the base less one.
    return [Probability.of(tail % ((1 << bits) - 1), null.total) for tail in tails]


def _table(null: Sum, slack: int, bits: int, runner: Runner) -> int:
    """Digit e counts the draws whose sum is `least + e`, for e up to `slack`."""
    keep = (1 << bits * (slack + 1)) - 1
    seconds = (cost(null, slack) or (0, 0))[0]
    table = 1
    for urn in null.urns:
        items, picks = urn.items.tolist(), urn.picks
        places = runner.steps(range(urn.size), seconds * urn.size / null.size)
        if picks is None:
            for place in places:
                if items[place] <= slack:
                    table += (table << bits * items[place]) & keep
            continue
        rows = [table] + [0] * picks
        for place in places:
            for k in range(min(place + 1, picks), max(picks - urn.size + place, 0), -1):
                excess = items[place] - items[k - 1]
                if excess > slack:
                    break
                rows[k] += (rows[k - 1] << bits * excess) & keep
        table = rows[picks]
    return table
