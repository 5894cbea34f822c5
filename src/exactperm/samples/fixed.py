"""Numbers in fixed point, in which sums and differences are exact."""

from dataclasses import dataclass
from fractions import Fraction

from exactperm.arrays import Floats, Wholes


@dataclass(frozen=True, eq=False)
class Fixed:
    """The numbers `origin + unit * values`, with unit > 0.

    `errors` bounds each number's own rounding error, in units; it is `None` for exact numbers.
    """

    values: Wholes
    unit: Fraction = Fraction(1)
    origin: Fraction = Fraction(0)
    errors: Wholes | None = None

    def floats(self) -> Floats:
        raise NotImplementedError
