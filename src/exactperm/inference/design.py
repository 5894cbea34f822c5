"""What a design of study is: its intake, its arrangements, its statistics and its words."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar

from exactperm.engines.problem import Problem
from exactperm.inference.effect_sizes import EffectSize
from exactperm.inference.estimator import Estimator
from exactperm.inference.options import Options
from exactperm.inference.summaries import GroupSummary, of_groups
from exactperm.io.writing.numbers import counted, listed
from exactperm.quick import quick_dataclass
from exactperm.samples.intake import Sample
from exactperm.statistics.entry import Entry
from exactperm.statistics.pool import Pool


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """A subclass is a design, and an instance is all of one test but its values.

    A subclass's fields are the arguments that its public function has beside the shared `options`.
    """

    name: ClassVar[str]
    entries: ClassVar[tuple[Entry, ...]]
    # By the name of the statistic.
    estimators: ClassVar[Mapping[str, Estimator]] = {}
    # "pair" or "block", where the samples' i-th values stand or fall together.
    matched: ClassVar[str | None] = None
    # Whether a user's function has two tails. If not, its large values are the evidence.
    is_directed: ClassVar[bool] = True
    # The alternatives that a statistic with only an upper tail accepts.
    omnibus_alternatives: ClassVar[tuple[str, ...]] = ("two-sided", "greater")
    # A report's heading for the data, and its alternative for a statistic with only an upper tail.
    heading: ClassVar[str] = "Samples"
    omnibus_claim: ClassVar[str] = "the distributions differ"
    # Whether an interval's level is only the least that its coverage can be.
    has_conservative_intervals: ClassVar[bool] = False
    # How its data are drawn: a key of `results.data_picture.KINDS`.
    data_picture: ClassVar[str] = "groups"

    options: Options

    def __post_init__(self) -> None:
        entry, alternative = self.options.entry, self.options.alternative
        if entry.words is None and alternative not in self.omnibus_alternatives:
            raise ValueError(
                f"alternative={alternative!r} does not apply to {entry.name!r}, which detects a "
                "difference in any direction; leave alternative at 'two-sided'."
            )

    @abstractmethod
    def trial(self, samples: Sequence[Sample]) -> "Trial":
        """Pool the checked samples, and lay out their arrangements."""

    def changed_arguments(self) -> set[str]:
        """Those that are not at their defaults. A fast path must know each, or step back."""
        return {
            field.name
            for holder in (self, self.options)
            for field in fields(holder)
            if field.name not in ("options", "entry")
            and not _is_default(getattr(holder, field.name), field.default)
        }

    @classmethod
    def estimator(cls, entry: Entry, pool: Pool) -> Estimator | None:
        return None if entry.function or pool.ordinal else cls.estimators.get(entry.name)

    @classmethod
    def effect_size(cls, entry: Entry, pool: Pool) -> EffectSize | None:
        return None

    @classmethod
    def summary(cls, pool: Pool, labels: Sequence[str]) -> list[GroupSummary]:
        """A row for each group."""
        return of_groups(pool, labels)

    @classmethod
    def function_problem(cls, function: Callable[..., Any], pool: Pool) -> Problem:
        """A user's function, on this design's arrangements."""
        from exactperm.engines.resampling.functions import from_function

        return Problem(pool.layout, from_function(function, pool.values, pool.layout, pool.signed))

    @classmethod
    def reported_sizes(cls, sizes: tuple[int, ...]) -> tuple[int, ...]:
        """`Result.sizes`, from the sizes of the layout's groups."""
        return sizes

    @classmethod
    def claim_in_words(cls, statistic: str, alternative: str) -> str | None:
        """The alternative hypothesis, where the entry's `words` do not fit the usual phrases."""
        return None

    @classmethod
    def estimand_in_words(cls, estimand: str, labels: Sequence[str]) -> str:
        kind, about, centre = estimand.partition(" about ")
        link = " to " if kind.startswith("ratio") else " minus "
        return f"{kind} of {link.join(labels)}{about}{centre}"

    @classmethod
    def data_in_words(cls, labels: Sequence[str], sizes: Sequence[int], strata: int | None) -> str:
        each = [f"{label} (n = {size:,})" for label, size in zip(labels, sizes, strict=True)]
        return listed(each) + (f" within {counted(strata, 'stratum', 'strata')}" if strata else "")


@quick_dataclass(frozen=True, eq=False)
class Trial:
    """One test, ready to run. `pool` is `None` where a missing value is to propagate.

    The rest is for the report: `strata` is their number, and `zeros` the rule for them, if any.
    `missing` counts the values that each sample lacks, and `categories` name the codes of an
    ordinal pool.
    """

    design: Design
    pool: Pool | None
    sizes: tuple[int, ...]
    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()
    strata: int | None = None
    zeros: str | None = None
    mu: float = 0.0
    missing: tuple[int, ...] | None = None
    categories: tuple[Any, ...] | None = None

    @property
    def options(self) -> Options:
        return self.design.options


def _is_default(value: object, default: object) -> bool:
    return value is default or (isinstance(value, str | int | float) and value == default)
