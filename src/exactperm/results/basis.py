"""What a result keeps so that it can work out its distribution and intervals when asked."""

from fractions import Fraction

from exactperm.engines.planner import Request
from exactperm.errors import TooLargeError, collected_warnings
from exactperm.execution.progress import bar_shown
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution, lasting
from exactperm.inference.design import Design
from exactperm.inference.estimator import Estimator, Interval
from exactperm.inference.options import Alternative
from exactperm.lazy import cached_property
from exactperm.quick import quick_dataclass
from exactperm.statistics.entry import Entry, Evaluated
from exactperm.statistics.pool import Pool

# An interval takes some dozens of questions.
_SECONDS_PER_QUESTION = 2.0
_QUICK_SECONDS = 0.1


@quick_dataclass(frozen=True, eq=False)
class Basis:
    design: type[Design]
    entry: Entry
    pool: Pool
    request: Request
    execution: Execution | None

    @classmethod
    def of(cls, design: Design, pool: Pool, evaluated: Evaluated) -> "Basis":
        options = design.options
        execution = lasting(options.execution)
        basis = cls(type(design), options.entry, pool, options.request, execution)
        vars(basis)["evaluated"] = evaluated
        return basis

    @cached_property
    def evaluated(self) -> Evaluated:
        """Worked out again for a result that was stored."""
        with collected_warnings():  # The test itself gave them.
            return self.entry.evaluate(self.pool)

    @property
    def estimator(self) -> Estimator | None:
        return self.design.estimator(self.entry, self.pool)

    @property
    def estimand(self) -> str | None:
        return estimator.name if (estimator := self.estimator) else None

    def interval(
        self,
        level: float,
        alternative: Alternative = "two-sided",
        seconds: float = _SECONDS_PER_QUESTION,
    ) -> Interval:
        """Exact for as long as it takes if the test was, else within `seconds` a question."""
        assert self.estimator
        insists = self.request.method in ("exact", "enumerate") and seconds > _QUICK_SECONDS
        request = Request("exact" if insists else "auto", self.request.rtol, seconds=seconds)
        miss, none = 1 - Fraction(str(level)), Fraction(0)
        misses = {"less": (none, miss), "greater": (miss, none)}.get(alternative, (miss / 2,) * 2)
        with bar_shown(self.execution):
            return self.estimator.interval(self.pool, misses, request, Runner(self.execution))

    def quick_interval(self, level: float) -> Interval | None:
        """The interval, if there is one and a report need not wait for it."""
        if self.estimator is None or self.pool.layout.size > self.estimator.quick_size:
            return None
        try:
            return self.interval(level, seconds=_QUICK_SECONDS)
        except TooLargeError:
            return None
