"""Two-sample statistics that are not sums of scores."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

from exactperm.engines.problem import Constant
from exactperm.statistics.entry import Entry, Evaluated
from exactperm.statistics.pool import Pool


@dataclass(frozen=True)
class _Late:
    """A function of this package that is imported when called, so the catalogue loads quickly."""

    module: str
    name: str

    def __call__(self, pool: Pool) -> Evaluated:
        module = import_module(f"{__name__}.{self.module}")
        evaluate: Callable[[Pool], Evaluated] = getattr(module, self.name)
        evaluated = evaluate(pool)
        # All-equal data have a p-value of exactly 1 at any size.
        if (pool.values != pool.values[0]).any():
            return evaluated
        problem = replace(evaluated.problem, shortcut=Constant(evaluated.value))
        return replace(evaluated, problem=problem)


def _omnibus(name: str, title: str, summary: str, evaluate: _Late) -> Entry:
    return Entry(name, "two_sample", title, summary, evaluate, words=None)


ENTRIES: tuple[Entry, ...] = (
    Entry(
        "welch",
        "two_sample",
        "Welch's t test",
        "difference of means over its standard error, with unequal variances",
        _Late("studentised", "welch"),
        numeric=True,
    ),
    Entry(
        "brunner-munzel",
        "two_sample",
        "Brunner-Munzel test",
        "P(x > y) − P(x < y) over its standard error, with unequal spreads",
        _Late("studentised", "brunner_munzel"),
    ),
    Entry(
        "median-difference",
        "two_sample",
        "Difference of medians test",
        "median(x) − median(y)",
        _Late("medians", "median_difference"),
        numeric=True,
    ),
    _omnibus(
        "kolmogorov-smirnov",
        "Kolmogorov-Smirnov test",
        "widest gap between the two distribution functions",
        _Late("edf", "kolmogorov_smirnov"),
    ),
    _omnibus(
        "cramer-von-mises",
        "Cramér-von Mises test",
        "mean squared gap between the two distribution functions",
        _Late("edf", "cramer_von_mises"),
    ),
    _omnibus(
        "anderson-darling",
        "Anderson-Darling test",
        "squared gaps between the two distribution functions, weighted to the tails",
        _Late("edf", "anderson_darling"),
    ),
    _omnibus(
        "lepage",
        "Lepage test",
        "location and spread together: Wilcoxon's z² plus Ansari-Bradley's",
        _Late("location_scale", "lepage"),
    ),
    _omnibus(
        "cucconi",
        "Cucconi test",
        "location and spread together, from squared ranks and squared contrary ranks",
        _Late("location_scale", "cucconi"),
    ),
)
