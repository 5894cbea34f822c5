"""Random pairings, no two alike: Fisher and Yates's shuffle, steered by a ticket's digits."""

import numpy as np

from exactperm.arrays import Ints
from exactperm.kernels.jit import kernel
from exactperm.kernels.sampling import _GOLDEN, _below, _mixed

# 19! is above 2⁵³, so no ticket has more digits.
_DIGITS = 19


@kernel
def shuffle(seed: int, drawn: Ints, orders: Ints) -> None:
    """Turn each drawn ticket, which is below N!, into a permutation of range(N): a row of `orders`.

    The ticket's next digit in the radix N, N − 1, … picks the next item, after a rotation by a
    random number that depends on the earlier digits alone. Two tickets therefore part at their
    first unequal digit. While the digits are all 0 nothing is rotated, so ticket 0 is the observed
    pairing. Cost: O(N) a row. Limit: N < 2²⁶.
    """
    size = orders.shape[1]
    for row in range(len(orders)):
        for place in range(size):
            orders[row, place] = place
        ticket, stream, has_parted = drawn[row], _mixed(~np.uint64(seed)), False
        for place in range(size - 1):
            left = size - place
            stream += _GOLDEN
            pick = _below(stream, left) if has_parted else 0
            if place < _DIGITS:
                ticket, digit = ticket // left, ticket % left
                pick, has_parted = (pick + digit) % left, has_parted or digit > 0
                stream = _mixed(stream ^ np.uint64(digit))
            other = place + pick
            orders[row, place], orders[row, other] = orders[row, other], orders[row, place]
