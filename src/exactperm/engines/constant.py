"""A statistic that cannot vary."""

from dataclasses import dataclass

from exactperm.engines.offer import Request
from exactperm.engines.probability import ALWAYS, NEVER, Probability, Tail, Tails
from exactperm.execution.runner import Runner


@dataclass(frozen=True, slots=True)
class Constant:
    """The shortcut for a statistic that is `value` in every arrangement."""

    value: float

    def __call__(self, request: Request, runner: Runner, at: float | None = None) -> Tails:
        at = self.value if at is None else at
        lower = Tail(_certainly(self.value <= at), _certainly(self.value < at))
        distant = Tail(_certainly(self.value == at), NEVER) if request.distance else None
        return Tails("constant", lower, lower.opposite(), distant)


def _certainly(true: bool) -> Probability:
    return ALWAYS if true else NEVER
