"""The outcome of a test."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from importlib import import_module
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

from exactperm.engines.layout import Layout
from exactperm.engines.probability import Guarantee
from exactperm.errors import check_choice, collected_warnings
from exactperm.inference.effect_sizes import EffectSize
from exactperm.inference.estimator import Interval
from exactperm.inference.options import Alternative, TwoSided
from exactperm.io.writing.numbers import listed
from exactperm.lazy import cached_property
from exactperm.results.basis import Basis
from exactperm.results.description import Description
from exactperm.results.plain_data import FORMAT_VERSION, LARGEST_IN_JSON, plain
from exactperm.statistics.pool import Ties
from exactperm.storable import Storable, stored_format

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from exactperm.io.writing.figure import Picture
    from exactperm.results.distribution import Distribution
    from exactperm.results.summary import Summary

PlotKind: TypeAlias = Literal["null", "data"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Storable):
    """The outcome of a test. It unpacks to `(statistic, pvalue)` and prints as a report.

    Attributes
    ----------
    statistic, pvalue, pvalue_less, pvalue_greater, midp
        Tails include the observed value; `midp` counts it half. No p-value is 0 or above 1.
    log_pvalue
        The natural log, which stays right where `pvalue` has hit the smallest float.
    guarantee, bounds
        Of `pvalue`. "exact": within 1e-10, relative, of the true fraction. "bounded": `bounds`
        are proven to hold the true p-value. "sampled": `bounds` are a 99% confidence interval.
        "asymptotic": nothing is guaranteed.
    engine
        The algorithm, for information; it may change between releases.
    count, total
        `pvalue == count / total`. An exact answer has its `count` whenever `total` < 2⁵³.
    z, pvalue_asymptotic
        The large-sample answer, for comparison; `None` where the statistic has none.
    sizes, ties, alternative, two_sided
        What was done.
    pvalue_adjusted
        Filled when many tests are run with `adjust`.
    """

    statistic: float
    pvalue: float
    pvalue_less: float
    pvalue_greater: float
    midp: float
    log_pvalue: float
    guarantee: Guarantee
    bounds: tuple[float, float]
    engine: str
    count: int | None
    z: float | None
    pvalue_asymptotic: float | None
    sizes: tuple[int, ...]
    ties: Ties | None
    alternative: Alternative
    two_sided: TwoSided
    pvalue_adjusted: Any = None
    _description: Description = field(compare=False)
    _layout: Layout | None = field(default=None, compare=False)
    _basis: Basis | None = field(default=None, compare=False)
    # The JSON, for a result that was opened from one.
    _document: dict[str, Any] | None = field(default=None, compare=False)

    @staticmethod
    def from_dict(document: Mapping[str, Any]) -> "Result":
        """The result that `to_dict()` or `--format json` wrote, in this release or an earlier one.

        It has its numbers, report and sentence, and `to_dict()` gives the same dict back. JSON
        holds no data: the distribution, plots and any interval but the command line's own need a
        pickle instead.

        Raises
        ------
        ValueError
            If `document` is not a test's result.

        Examples
        --------
        >>> import json
        >>> import exactperm as ep
        >>> text = json.dumps(ep.two_sample([4, 5, 6], [1, 2, 3]).to_dict())
        >>> result = ep.Result.from_dict(json.loads(text))
        >>> result.pvalue, result.count, result.total
        (0.1, 2, 20)
        """
        result: Result = stored_format("from_json").result_from(document)
        return result

    def __iter__(self) -> Iterator[float]:
        return iter((self.statistic, self.pvalue))

    def __getitem__(self, place: int) -> float:
        return (self.statistic, self.pvalue)[place]

    @property
    def total(self) -> int | None:
        """The number of equally likely arrangements; `None` only where a NaN has propagated."""
        if self._document is not None:
            return self._document.get("total")
        return self._layout.total if self._layout else None

    @cached_property
    def estimate(self) -> float | None:
        """The shift, the ratio of scales or the odds ratio, for the tests that have one."""
        basis = self._basis if self._description.estimand else None
        return basis.estimator.estimate(basis.pool) if basis and basis.estimator else None

    def confidence_interval(
        self, confidence_level: float = 0.95, *, alternative: Alternative = "two-sided"
    ) -> Interval:
        """The interval for `estimate`, with `.low`, `.high`, the attained `.level`, `.guarantee`.

        Parameters
        ----------
        confidence_level
            The least level wanted. An end is open where the samples are too small to reach it.
        alternative
            "less" gives only an upper limit, and "greater" only a lower one. The test's own
            alternative is not used.
        """
        if not (isinstance(confidence_level, Real | Decimal) and 0 < confidence_level < 1):
            raise ValueError(
                f"confidence_level must be between 0 and 1, such as 0.95, not {confidence_level!r}."
            )
        check_choice("alternative", alternative, get_args(Alternative))
        if stored := self._stored_interval(confidence_level, alternative):
            return stored
        basis = self._needed_basis("interval")
        if basis.estimator is None:
            able = listed(list(map(repr, basis.design.estimators)))
            remedy = f" Intervals are given for numbers, by {able}." if able else ""
            raise ValueError(f"This test estimates no shift or ratio on these data.{remedy}")
        return basis.interval(confidence_level, alternative)

    @cached_property
    def effect_size(self) -> EffectSize | None:
        """A measure of the effect that has no unit, with `.name` and `.value`."""
        if stored := self._document and self._document.get("effect_size"):
            return EffectSize(
                stored["name"], math.nan if stored["value"] is None else stored["value"]
            )
        if (basis := self._basis) is None:
            return None
        with collected_warnings():  # The test itself gave those that concern it.
            return basis.design.effect_size(basis.entry, basis.pool.as_observed)

    @cached_property
    def summary(self) -> "Summary | None":
        """Each group's size, missing values, median, quartiles and mean. It prints as a table."""
        from exactperm.results import summary

        if stored := self._document and self._document.get("summary"):
            return summary.from_records(stored)
        if self._basis is None:
            return None
        with collected_warnings():
            return summary.summary_of(self._basis.pool.as_observed, self._description)

    def pairwise(self, statistic: Any = None, **options: Any) -> "Result":
        """Tests between pairs of the groups of `k_sample` or `blocks`; see `exactperm.pairwise`.

        The statistic is by default this test's own, or its form for two groups. Flags and strata
        carry over, and blocks give paired tests. `options` are those of `pairwise`.
        """
        stored = self._document and self._document.get("pairwise")
        if stored and statistic is None and not options:
            return Result.from_dict(stored)
        # By name, as the designs are built on results.
        after = import_module("exactperm.designs.pairwise").after_omnibus
        result: Result = after(self._needed_basis("pairs"), self._description, statistic, options)
        return result

    @cached_property
    def distribution(self) -> "Distribution":
        """The statistic's null distribution, given the observed ties."""
        from exactperm.results.distribution import distribution_of

        return distribution_of(self._needed_basis("distribution"))

    def plot(self, ax: "Axes | None" = None, *, kind: PlotKind = "null") -> "Axes":
        """Draw on `ax`, or on a new figure, and return the axes.

        Parameters
        ----------
        kind
            "null" is the null distribution, with the observed value, its tail and the normal curve.
            "data" is the data themselves, with the p-value, the estimate and its interval; on a
            pairwise result, with the pairs' p-values or letters.
        """
        from exactperm.io.writing.figure import draw

        if isinstance(ax, str):
            raise TypeError(f"ax must be Matplotlib's axes; write plot(kind={ax!r}).")
        check_choice("kind", kind, get_args(PlotKind))
        if kind == "null":
            return draw(self._picture(), ax)
        from exactperm.results.data_picture import of_result

        return draw(of_result(self), ax)

    def sentence(self) -> str:
        """One sentence for a paper's results section: the test, its rules and the guarantee."""
        from exactperm.results import report

        return report.sentence(self)

    def to_dict(self) -> dict[str, Any]:
        """The result in plain JSON types. NaN, infinities and a total past 1e308 become `None`."""
        if self._document is not None:
            return copy.deepcopy(self._document)
        from exactperm.results.summary import as_records
        from exactperm.results.wording.remarks import remarks

        about, layout, effect = self._description, self._layout, self.effect_size
        members = {name: plain(getattr(self, name)) for name in _PLAIN_MEMBERS}
        return {
            "format_version": FORMAT_VERSION,
            "design": about.design.name,
            "test": about.name,
            "labels": list(about.labels),
            **members,
            "total": self.total if layout and layout.has_fewer_than(LARGEST_IN_JSON) else None,
            "estimate": plain(self.estimate),
            "zeros": about.zeros,
            "strata": about.strata,
            "draws": about.draws,
            "notes": list(about.notes),
            "remarks": remarks(self),
            "mu": plain(about.mu),
            "margin": plain(about.margin),
            "estimand": about.estimand,
            "effect_size": effect and {"name": effect.name, "value": plain(effect.value)},
            "summary": as_records(self.summary) if self.summary else None,
        }

    def to_frame(self) -> Any:
        """A pandas DataFrame of one row: the p-values, the effect and each group's summary."""
        from exactperm.io.writing.formats import to_frame
        from exactperm.results.records import table

        return to_frame(table(self.to_dict()))

    def __repr__(self) -> str:
        from exactperm.results import report

        return report.text(self)

    def _repr_html_(self) -> str:
        from exactperm.results import report

        return report.html(self)

    def _picture(self) -> "Picture":
        from exactperm.results.picture import of_result

        return of_result(self)

    def _quick_interval(self, level: float) -> Interval | None:
        return self._basis.quick_interval(level) if self._basis else None

    def _stored_interval(self, level: float, alternative: Alternative) -> Interval | None:
        """That of the command line's JSON, if this result is from one that has it at this level."""
        stored = self._document and self._document.get("confidence_interval")
        if not stored or (stored["confidence_level"], stored.get("alternative", "two-sided")) != (
            float(level),
            alternative,
        ):
            return None
        interval: Interval = stored_format("from_json").interval_from(stored)
        return interval

    def _needed_basis(self, purpose: str) -> Basis:
        if self._basis is None:
            raise ValueError(f"This result has no {purpose}, because {self._cause_of_no_data()}.")
        return self._basis

    def _cause_of_no_data(self) -> str:
        if self._document is not None:
            return "it was opened from JSON, which holds only the numbers; a pickle keeps the data"
        return "its function could not be pickled" if self._layout else "the data hold a NaN"


_PLAIN_MEMBERS = (
    *("statistic", "pvalue", "pvalue_less", "pvalue_greater", "midp", "log_pvalue"),
    *("pvalue_adjusted", "guarantee", "bounds", "engine", "z", "pvalue_asymptotic"),
    *("sizes", "ties", "alternative", "two_sided", "count"),
)
