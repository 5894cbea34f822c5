"""The null distribution of a statistic."""

import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from exactperm.arrays import Array, Floats
from exactperm.engines.probability import Guarantee
from exactperm.errors import check_choice, warn
from exactperm.io.writing import numbers as written
from exactperm.io.writing.views import Cell, Column, Table
from exactperm.lazy import cached_property
from exactperm.results import critical_values
from exactperm.results.basis import Basis
from exactperm.results.critical_values import CriticalValue, Rule, TailName
from exactperm.results.null.evaluator import NullEvaluator
from exactperm.results.null.listed import Kind, Listed, Null
from exactperm.results.plain_data import FORMAT_VERSION, LARGEST_IN_JSON, plain
from exactperm.storable import Storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from exactperm.io.writing.figure import Picture


def distribution_of(basis: Basis) -> "Distribution":
    laws = NullEvaluator.of(basis.evaluated, basis.request, basis.execution)
    shown = basis.design.reported_sizes(basis.pool.layout.sizes)
    return Distribution(Subject(basis.entry.name, basis.entry.title, shown), laws, basis)


@dataclass(frozen=True)
class Subject:
    """What a distribution is of."""

    name: str
    title: str
    sizes: tuple[int, ...]

    def __str__(self) -> str:
        few = len(self.sizes) <= 6
        sizes = " + ".join(f"{n:,}" for n in self.sizes) if few else f"{len(self.sizes)} groups"
        return f"{self.title}, {sizes}"


class Distribution(Storable):
    """The distribution of a statistic T over all the arrangements of the data.

    It comes from `Result.distribution` or `null_distribution`, and is not made directly. `pmf`,
    `cdf`, `sf` and `ppf` take a number or an array, and give a float or an array of that shape.

    Notes
    -----
    A float within rounding error of a value of T stands for that value, so `cdf` of a result's
    statistic includes the observed one. As in SciPy, `sf` leaves it out.

    Where the values are too many to list, `support`, `counts` and `to_dict` raise `TooLargeError`
    and the rest still works, with the `guarantee` that it states.

    References
    ----------
    Odiase, J. I. and Ogbonmwan, S. M. (2005). Journal of Modern Applied Statistical Methods 4(1).

    Examples
    --------
    Mood's statistic for 5 + 5, from Table 3 of Odiase and Ogbonmwan (2005):

    >>> import exactperm as ep
    >>> null = ep.null_distribution("mood", 5, 5)
    >>> null.support[:4].tolist(), null.counts[:4].tolist(), null.total
    ([11.25, 15.25, 17.25, 21.25], [2, 2, 4, 8], 252)
    >>> round(null.cdf(39.25), 4), null.ppf(0.5), null.guarantee
    (0.4365, 41.25, 'exact')
    """

    def __init__(self, subject: Subject, laws: NullEvaluator, data: object = None) -> None:
        # `data` is what a pickle keeps in place of the engines; without ties, the sizes will do.
        self._subject, self._null, self._data = subject, laws, data

    @cached_property
    def guarantee(self) -> Guarantee:
        """Whether the chances are "exact", "bounded" (proven to within `rtol`) or "sampled".

        An answer that falls short of it comes with a warning.
        """
        return self._null.answer(lambda law: law.guarantee)

    @property
    def support(self) -> Floats:
        """The values that T takes, ascending."""
        return _read_only(self._null.listed().support)

    @property
    def counts(self) -> Array:
        """How many arrangements give each value, as int64, or Python integers past that."""
        return _read_only(self._null.listed().counts)

    @property
    def total(self) -> int:
        """The number of equally likely arrangements."""
        return self._null.evaluated.problem.layout.total

    def pmf(self, t: ArrayLike) -> Any:
        """P(T = t). Without a list of the support, this is a difference of two tails."""
        return self._chances("pmf", t)

    def cdf(self, t: ArrayLike) -> Any:
        """P(T ≤ t)."""
        return self._chances("cdf", t)

    def sf(self, t: ArrayLike) -> Any:
        """P(T > t), as accurate in the far upper tail as `cdf` is in the lower."""
        return self._chances("sf", t)

    def ppf(self, q: ArrayLike) -> Any:
        """The least value t of T with `cdf(t) >= q`."""
        shares = _as_floats(q, "q")
        if ((shares < 0) | (shares > 1)).any():
            raise ValueError("q must be from 0 to 1.")
        return self._map(
            lambda law, known: law.quantiles(known), shares, critical_values.SEARCH_QUESTIONS
        )

    def mean(self) -> float:
        """The mean of T over all the arrangements."""
        return self._moments()[0]

    def var(self) -> float:
        """The variance of T over all the arrangements."""
        return self._moments()[1]

    def std(self) -> float:
        """The square root of `var()`."""
        return math.sqrt(self.var())

    def critical_value(
        self, alpha: float, tail: TailName = "lower", *, rule: Rule = "conservative"
    ) -> CriticalValue:
        """The edge of the one-sided rejection region, with its `.value`, `.level` and `.gamma`.

        Parameters
        ----------
        alpha
            The level wanted in this tail, as written: a level of exactly 1/20 is within 0.05.
        tail
            "lower" rejects where T ≤ value, and "upper" where T ≥ value.
        rule
            "conservative" takes the largest level that is at most `alpha`. "nearest" takes the
            closest, and the smaller of two, as Odiase and Ogbonmwan (2007) do.

        Returns
        -------
        CriticalValue
            `value` is `None` where nothing can be rejected. `level` is the Type I error attained.
            To make it exactly `alpha`, reject also at the first value inside the conservative one
            with the chance `gamma`. `guarantee` says whether these are exact.
        """
        check_choice("tail", tail, get_args(TailName))
        check_choice("rule", rule, get_args(Rule))
        found = critical_values.critical_value(
            self._null, critical_values.as_level(alpha), tail, rule
        )
        if found.guarantee == "sampled":
            self._warn_if_weak("sampled")
        return found

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution with its large-sample curve."""
        from exactperm.io.writing.figure import draw

        return draw(self._picture(), ax)

    def to_dict(self) -> dict[str, Any]:
        """The list in plain JSON types, with `None` for counts and a total past 1e308.

        Raises `TooLargeError` where `support` does.
        """
        listed = self._null.listed()
        mean, variance = self._null.evaluated.moments or listed.moments()
        fits = listed.total < LARGEST_IN_JSON
        members = {
            "format_version": FORMAT_VERSION,
            "test": self._subject.name,
            "sizes": self._subject.sizes,
            "guarantee": listed.guarantee,
            "total": listed.total if fits else None,
            "mean": mean,
            "variance": variance,
            "support": listed.support,
            "counts": listed.counts if fits else None,
            "pmf": listed.masses,
            "cdf": listed.chances("cdf", listed.support)[0],
        }
        return {name: plain(value) for name, value in members.items()}

    def __repr__(self) -> str:
        return f"<Distribution: {self._subject}>"

    def _picture(self) -> "Picture":
        from exactperm.results.picture import of_distribution

        return of_distribution(self)

    def _view(self) -> Table:
        return distribution_table(str(self._subject), self._null.listed())

    def _chances(self, kind: Kind, t: ArrayLike) -> Any:
        return self._map(lambda law, known: law.chances(kind, known), _as_floats(t, "t"), 1)

    def _map(
        self, ask: Callable[[Null, Floats], tuple[Floats, Guarantee]], given: Floats, questions: int
    ) -> Any:
        is_known, answers = ~np.isnan(given), np.full(given.shape, np.nan)
        known = given[is_known]
        found = self._null.answer(lambda law: ask(law, known), questions * len(known))
        answers[is_known] = found[0]
        self._warn_if_weak(found[1])
        return answers if answers.ndim else float(answers)

    def _moments(self) -> tuple[float, float]:
        laws = self._null
        if laws.evaluated.moments:
            return laws.evaluated.moments
        is_listed = laws.request.method != "monte-carlo" and laws.is_listed_within(math.inf)
        listed = laws.listed() if is_listed else laws.sample()
        self._warn_if_weak(listed.guarantee)
        return listed.moments()

    def _warn_if_weak(self, guarantee: Guarantee) -> None:
        if guarantee == "sampled" and self._null.request.method != "monte-carlo":
            warn(
                "An exact answer is out of reach, so this one is estimated from "
                f"{self._null.request.n_resamples:,} sampled arrangements."
            )
        elif guarantee == "bounded" and self.guarantee == "exact":
            warn("An exact answer is beyond a few seconds' work, so this one is only bounded.")


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _as_floats(given: Any, name: str) -> Floats:
    array = np.ma.filled(given.astype(object), math.nan) if np.ma.isMA(given) else np.asarray(given)
    is_object = array.dtype == object
    if is_object and all(isinstance(item, numbers.Real | Decimal) for item in array.flat):
        return array.astype(np.float64)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be a number or an array of numbers, not {given!r:.60}.")
    # A short float stands for its shortest decimal form.
    is_short = array.dtype.kind == "f" and array.itemsize < 8
    return (array.astype(str) if is_short else array).astype(np.float64)


def distribution_table(subject: str, listed: Listed) -> Table:
    chances = (
        Column(heading, written.probability) for heading in ("P(T = t)", "P(T ≤ t)", "P(T ≥ t)")
    )
    count = Column("count", width=len(str(listed.counts.max())))
    title = f"{subject}: exact null distribution"
    note = f"The counts are out of {listed.total:,} equally likely arrangements."
    return Table(title, [_value_column(listed.support), count, *chances], _Rows(listed), [note])


@dataclass(frozen=True)
class _Rows:
    """The rows of a long table, made afresh for each reading."""

    listed: Listed

    def __iter__(self) -> Iterator[list[Cell]]:
        listed, total, before = self.listed, self.listed.total, 0
        for value, count in zip(map(float, listed.support), map(int, listed.counts), strict=True):
            yield [value, count, count / total, (before + count) / total, (total - before) / total]
            before += count


def _value_column(support: Floats) -> Column:
    """With enough digits to tell each value from the next."""
    finite, digits = support[np.isfinite(support)], 7
    if len(finite) > 1:
        ratio = math.log10(np.abs(finite).max()) - math.log10(np.diff(finite).min())
        digits = min(max(math.ceil(ratio) + 2, digits), 17)
    style = partial(written.plain, digits=digits)
    return Column("t", style, max(len(style(float(value))) for value in support[-20:]))
