"""The outcome of tests between pairs of groups."""

import math
from dataclasses import dataclass, field
from itertools import count, product
from string import ascii_lowercase
from typing import Any, NoReturn

import numpy as np

from exactperm.arrays import Floats
from exactperm.engines.probability import weakest
from exactperm.inference.effect_sizes import EffectSize
from exactperm.inference.estimator import Interval
from exactperm.lazy import cached_property
from exactperm.results.basis import Basis
from exactperm.results.critical_values import as_level
from exactperm.results.many import ManyResult
from exactperm.results.plain_data import plain
from exactperm.results.result import Result
from exactperm.results.summary import Summary, from_records, summary_of
from exactperm.results.wording.outcome import confidence_of
from exactperm.statistics.pool import Pool


@dataclass(frozen=True, eq=False)
class Comparisons:
    """Each pair's own result."""

    results: tuple[Result, ...]

    def result(self, column: int) -> Result:
        return self.results[column]

    def estimates(self) -> Floats:
        return np.array([result.estimate for result in self.results], dtype=np.float64)

    def effect_sizes(self, statistics: Any, sizes: Any) -> EffectSize | None:
        found = [result.effect_size for result in self.results]
        values: Any = np.array([effect.value if effect else math.nan for effect in found])
        names = [effect.name for effect in found if effect]
        return EffectSize(max(names, key=len), values) if names else None

    def basis(self, column: int) -> Basis | None:
        return self.results[column]._basis


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PairwiseResult(ManyResult):
    """A `Result` whose arrays have an entry for each pair, which `names` calls "a vs b"."""

    # The places of each pair's groups among the description's labels, and all the groups' data.
    _pairs: tuple[tuple[int, int], ...] = field(compare=False)
    _groups: Pool | None = field(compare=False)

    @cached_property
    def summary(self) -> Summary | None:
        """A row for each group."""
        if self._document is not None:
            return self._document["summary"] and from_records(self._document["summary"])
        pool = self._groups
        return summary_of(pool, self._description, by_group=True) if pool else None

    def letters(self, alpha: float = 0.05) -> dict[str, str]:
        """The compact letter display: two groups share a letter unless they differ at `alpha`.

        Sharing a letter does not show that two groups are alike. It needs two-sided tests of all
        the pairs. The method is the insert-and-absorb of Piepho (2004).
        """
        level, labels = float(as_level(alpha)), self._description.labels
        if not self._has_letters:
            raise ValueError("Letters need a two-sided p-value for every pair of groups.")
        pvalues: Any = self.pvalue if self.pvalue_adjusted is None else self.pvalue_adjusted
        sets = {frozenset(range(len(labels)))}
        for pair in (pair for pair, p in zip(self._pairs, pvalues, strict=True) if p <= level):
            parted = {s - {one} if s.issuperset(pair) else s for s in sets for one in pair}
            sets = {s for s in parted if not any(s < other for other in parted)}
        names = (
            "".join(name) for size in count(1) for name in product(ascii_lowercase, repeat=size)
        )
        named = list(zip(sorted(map(sorted, sets)), names, strict=False))
        gap = " " if len(named) > len(ascii_lowercase) else ""
        return {
            label: gap.join(name for members, name in named if at in members)
            for at, label in enumerate(labels)
        }

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each pair, and its interval where that is quick."""
        frame = super().to_frame()
        if self.estimate is not None:
            frame["estimate"] = self.estimate
        if (confidence := confidence_of(self)) and (interval := confidence.interval):
            frame["interval_low"], frame["interval_high"] = interval
            frame["interval_level"] = interval.level
        if summary := self.summary:
            frame["median_first"] = [summary[first].median for first, _ in self._pairs]
            frame["median_second"] = [summary[second].median for _, second in self._pairs]
        return frame

    def to_dict(self) -> dict[str, Any]:
        if self._document is not None:
            return super().to_dict()
        letters = self.letters() if self._has_letters else None
        return super().to_dict() | {"pairs": plain(self._pairs), "letters": letters}

    def _picture(self) -> NoReturn:
        raise ValueError(
            "Each pair has its own null distribution: use result.column(name).plot(), or "
            "plot(kind='data') for all the groups."
        )

    def _quick_interval(self, level: float) -> Interval | None:
        found = []
        for at in range(len(self._pairs)):
            if (interval := self._data.result(at)._quick_interval(level)) is None:
                return None
            found.append(interval)
        ends = np.array([[*interval, interval.level] for interval in found]).T
        return Interval(ends[0], ends[1], ends[2], weakest(each.guarantee for each in found))

    @property
    def _has_letters(self) -> bool:
        is_complete = len(self._pairs) == math.comb(len(self._description.labels), 2)
        return is_complete and self.alternative == "two-sided" and not np.isnan(self.pvalue).any()


def gathered(results: list[Result], **members: Any) -> PairwiseResult:
    """The pairs' results as arrays. `members` are the fields that belong to no one pair."""

    def array(values: Any, dtype: Any = float) -> Any:
        found = np.array(list(values), dtype=dtype)
        found.setflags(write=False)
        return found

    for name in ("statistic", "pvalue", "pvalue_less", "pvalue_greater", "midp", "log_pvalue"):
        members[name] = array(getattr(result, name) for result in results)
    for name in ("z", "pvalue_asymptotic"):
        values = [getattr(result, name) for result in results]
        members[name] = None if set(values) == {None} else array(values)
    for name in ("guarantee", "engine"):
        members[name] = array((getattr(result, name) for result in results), str)
    for name, dtype in (("bounds", float), ("sizes", np.int64)):
        parts = zip(*(getattr(result, name) for result in results), strict=True)
        members[name] = tuple(array(part, dtype) for part in parts)
    counts = [result.count for result in results]
    fit = all(n is not None and n < 2**63 for n in counts)
    return PairwiseResult(
        count=array(counts, np.int64 if fit else object),
        **{name: getattr(results[0], name) for name in ("ties", "alternative", "two_sided")},
        _totals=np.full(len(results), None),
        _columns=Comparisons(tuple(results)),
        **members,
    )
