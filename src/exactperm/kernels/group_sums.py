"""The joint law of the score sums of a few small groups."""

from exactperm.arrays import Ints
from exactperm.kernels.jit import kernel

_GOLDEN = -0x61C8864680B583EB  # 2⁶⁴/φ as an int64, for Knuth's multiplicative hashing.


@kernel
def sum_of_squares_law(
    scores: Ints, groups: Ints, sum_bits: int, bits: int, budget: int, work: Ints
) -> int:
    """The law of Σ weight × (group's sum)², by dealing one item at a time to each group with room.

    `groups` has the sizes, ascending, in row 0 and the weights in row 1. A state packs each group's
    count and sum of `scores`, none negative, in `bits` bits, the sum in the low `sum_bits`.
    Groups of one size are kept in order, since swapping them changes nothing that is to come.

    Returns the number of last states, with their values in row 0 of `work` and their arrangements
    in row 1; or 0 once it has made `budget` moves or has outgrown `work`, whose length is a power
    of two. The cost is the moves: states × groups for each item.
    """
    count, mask, states = groups.shape[1], (1 << bits) - 1, 1
    work[0, 0], work[1, 0] = 0, 1
    for item in range(len(scores)):
        budget -= states * count
        slots = 16
        while slots < 3 * states * min(count, 2):
            slots *= 2
        if budget < 0 or slots > work.shape[1]:
            return 0
        for slot in range(slots):
            work[2, slot] = 0
        found = 0
        for at in range(states):
            state = work[0, at]
            for group in range(count):
                own = state >> (group * bits) & mask
                if own >> sum_bits == groups[0, group]:
                    continue
                # Move it up past the smaller ones of its size.
                moved, place, grown = state, group, own + (1 << sum_bits) + scores[item]
                while place + 1 < count and groups[0, place + 1] == groups[0, group]:
                    after = state >> ((place + 1) * bits) & mask
                    if after >= grown:
                        break
                    moved += (after - own) << (place * bits)
                    place, own = place + 1, after
                moved += (grown - own) << (place * bits)
                slot = (moved * _GOLDEN) >> 36 & (slots - 1)
                while work[2, slot] and work[2, slot] != moved:
                    slot = (slot + 1) & (slots - 1)
                if not work[2, slot]:
                    work[2, slot], work[3, slot], work[4, found] = moved, 0, slot
                    found += 1
                    if found == slots:
                        return 0
                work[3, slot] += work[1, at]
        for at in range(found):
            work[0, at], work[1, at] = work[2, work[4, at]], work[3, work[4, at]]
        states = found
    for at in range(states):
        value = 0
        for group in range(count):
            total = work[0, at] >> (group * bits) & ((1 << sum_bits) - 1)
            value += groups[1, group] * total * total
        work[0, at] = value
    return states
