"""The null distribution of a statistic."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from exactperm.arrays import Array, Floats
from exactperm.engines.probability import Guarantee
from exactperm.errors import check_choice, warn
from exactperm.io.writing.views import Table
from exactperm.lazy import cached_property
from exactperm.results import critical
from exactperm.results.basis import Basis
from exactperm.results.critical import CriticalValue, Rule, Side
from exactperm.results.distribution_table import distribution_table
from exactperm.results.laws.choice import Laws
from exactperm.results.laws.law import Kind, Law
from exactperm.results.result import FORMAT_VERSION, LARGEST_IN_JSON, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def distribution_of(basis: Basis) -> "Distribution":
    laws = Laws.of(basis.evaluated, basis.request, basis.execution)
    sizes = basis.pool.layout.sizes
    shown = sizes[:1] if basis.entry.design == "paired" else sizes
    return Distribution(Subject(basis.entry.name, basis.entry.title, shown), laws)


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


class Distribution:
    """The distribution of a statistic T over all the arrangements of the data.

    It comes from `Result.distribution` or `null_distribution`. `pmf`, `cdf`, `sf` and `ppf` take a
    number or an array. A float within rounding error of a value of T stands for that value.
    Where the values are too many to list, `support` and `counts` raise `TooLargeError` and the
    rest still works.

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

    def __init__(self, subject: Subject, laws: Laws) -> None:
        self._subject, self._laws = subject, laws

    @cached_property
    def guarantee(self) -> Guarantee:
        """What holds of the chances: "exact", "bounded" (proven to within `rtol`) or "sampled".

        An answer that falls short of it comes with a warning.
        """
        return self._laws.answer(lambda law: law.guarantee)

    @property
    def support(self) -> Floats:
        """The values that T takes, ascending."""
        return _read_only(self._laws.listed().support)

    @property
    def counts(self) -> Array:
        """How many arrangements give each value: int64, or Python integers if those overflow."""
        return _read_only(self._laws.listed().counts)

    @property
    def total(self) -> int:
        """The number of equally likely arrangements."""
        return self._laws.evaluated.problem.layout.total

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
        return self._map(lambda law, known: law.quantiles(known), shares, critical.SEARCH_QUESTIONS)

    def mean(self) -> float:
        return self._moments()[0]

    def var(self) -> float:
        return self._moments()[1]

    def std(self) -> float:
        return math.sqrt(self.var())

    def critical_value(
        self, alpha: float, tail: Side = "lower", *, rule: Rule = "conservative"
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
        """
        check_choice("tail", tail, get_args(Side))
        check_choice("rule", rule, get_args(Rule))
        found = critical.critical_value(self._laws, critical.as_level(alpha), tail, rule)
        if found.guarantee == "sampled":
            self._warn_if_weak("sampled")
        return found

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the distribution with its large-sample curve."""
        from exactperm.results.picture import plot_distribution

        return plot_distribution(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """The list in plain JSON types, with `None` for counts and a total past 1e308.

        Raises `TooLargeError` where `support` does.
        """
        listed = self._laws.listed()
        mean, variance = self._laws.evaluated.moments or listed.moments()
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

    def _view(self) -> Table:
        return distribution_table(str(self._subject), self._laws.listed())

    def _chances(self, kind: Kind, t: ArrayLike) -> Any:
        return self._map(lambda law, known: law.chances(kind, known), _as_floats(t, "t"), 1)

    def _map(
        self, ask: Callable[[Law, Floats], tuple[Floats, Guarantee]], given: Floats, questions: int
    ) -> Any:
        is_known, answers = ~np.isnan(given), np.full(given.shape, np.nan)
        known = given[is_known]
        found = self._laws.answer(lambda law: ask(law, known), questions * len(known))
        answers[is_known] = found[0]
        self._warn_if_weak(found[1])
        return answers if answers.ndim else float(answers)

    def _moments(self) -> tuple[float, float]:
        laws = self._laws
        if laws.evaluated.moments:
            return laws.evaluated.moments
        is_listed = laws.request.method != "monte-carlo" and laws.is_listed_within(math.inf)
        listed = laws.listed() if is_listed else laws.sample()
        self._warn_if_weak(listed.guarantee)
        return listed.moments()

    def _warn_if_weak(self, guarantee: Guarantee) -> None:
        if guarantee == "sampled" and self._laws.request.method != "monte-carlo":
            warn(
                "An exact answer is out of reach, so this one is estimated from "
                f"{self._laws.request.n_resamples:,} sampled arrangements."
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
