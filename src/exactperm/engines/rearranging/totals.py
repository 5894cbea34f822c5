"""Exact totals, over the first group, of whole numbers of any width."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from exactperm.arrays import Array, Floats, Ints, Wholes
from exactperm.engines.layout import Layout
from exactperm.engines.rearranging.source import is_small


def first_totals(scores: Ints, orders: Ints, layout: Layout) -> Ints:
    """For each row of `scores`, the first group's total in each arrangement."""
    size = layout.sizes[0]
    if not wants_kernel(orders, layout):
        totals: Ints = scores[:, orders[:, :size]].sum(axis=2)
        return totals
    from exactperm.engines.kernels import exchange

    return exchange.first_totals(scores, np.ascontiguousarray(orders), size)


def wants_kernel(orders: Ints, layout: Layout) -> bool:
    """Neither a small problem nor the observed arrangement alone is worth loading Numba for."""
    return not is_small(layout) and (len(orders) > 1 or layout.size > 2**15)


@dataclass(frozen=True, eq=False)
class Limbs:
    """Whole numbers as rows of digits in base 2^bits, highest first, each with its number's sign.

    The base is so low that a row's total over any observations is exact even as a float.
    """

    digits: Ints
    bits: int

    @classmethod
    def of(cls, numbers: Wholes) -> "Limbs":
        bits = 52 - len(numbers).bit_length()
        sizes, signs = np.abs(numbers), np.sign(numbers).astype(np.int64)
        shifts = range(0, max(int(sizes.max()).bit_length(), 1), bits)
        digits = [((sizes >> shift) & (2**bits - 1)).astype(np.int64) for shift in shifts[::-1]]
        return cls(np.array(digits) * signs, bits)

    def __len__(self) -> int:
        return len(self.digits)

    def exact(self, totals: Ints) -> Array:
        """Python integers, from the totals of the rows."""
        return self._joined(totals.astype(object))

    def whole(self, totals: Ints) -> int:
        """The same for one arrangement."""
        return reduce(lambda high, low: (high << self.bits) + low, totals.tolist(), 0)

    def rounded(self, totals: Ints) -> Floats:
        """Floats within an ulp or so: Horner's rule is exact for as long as digits can cancel."""
        return self._joined(totals.astype(np.float64))

    def _joined(self, totals: Array) -> Array:
        joined: Array = totals[0]
        for row in totals[1:]:
            joined = joined * 2**self.bits + row
        return joined
