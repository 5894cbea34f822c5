"""What every way of answering offers."""

from fractions import Fraction
from typing import Literal, Protocol, TypeAlias

from exactperm.arrays import Floats
from exactperm.engines.crossing import Crossing
from exactperm.engines.probability import Guarantee

Kind: TypeAlias = Literal["pmf", "cdf", "sf"]


class Law(Protocol):
    """Each answer comes with its guarantee. One that is out of reach raises `TooLargeError`."""

    @property
    def guarantee(self) -> Guarantee:
        """That of the answers about the middle of the distribution, which are the hardest."""

    def chances(self, kind: Kind, points: Floats) -> tuple[Floats, Guarantee]:
        """P(T = t), P(T ≤ t) or P(T > t), for points that are not NaN."""

    def quantiles(self, shares: Floats) -> tuple[Floats, Guarantee]:
        """The least values whose P(T ≤ t), as a float, reaches these shares from 0 to 1."""

    def crossing(self, alpha: Fraction, upper: bool) -> Crossing[float]:
        """With `upper` all is turned round: levels are P(T ≥ t), and `below` is the larger."""
