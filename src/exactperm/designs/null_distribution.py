"""Null distributions and tables of critical values, for samples without ties."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, get_args

import numpy as np

from exactperm import limits
from exactperm.designs import catalogue
from exactperm.engines.layout import Layout
from exactperm.engines.methods import AUTO_SEED
from exactperm.engines.planner import Request
from exactperm.errors import TooLargeError, check_choice
from exactperm.execution.progress import bar_shown
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.inference.options import whole_number
from exactperm.results.critical_values import (
    CriticalRow,
    CriticalTable,
    Rule,
    as_level,
    critical_value,
)
from exactperm.results.distribution import Distribution, Subject
from exactperm.results.null.evaluator import NullEvaluator
from exactperm.statistics.entry import Entry, Evaluated
from exactperm.statistics.pool import Pool

# The levels of Odiase and Ogbonmwan (2007).
ALPHAS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1)
# With more observations, working out the scores would hold up the refusal to list.
_MOST_LISTED = 1_000_000
_REQUEST = Request(rng=AUTO_SEED)


def null_distribution(
    statistic: str, m: int, n: int, *, execution: Execution | None = None
) -> Distribution:
    """The null distribution of a two-sample rank statistic, for data without ties.

    For tied data, or a statistic that needs the values, use `two_sample(...).distribution`.

    Parameters
    ----------
    statistic
        A name such as "wilcoxon", "mood", "savage" or "kolmogorov-smirnov".
    m, n
        The sizes of the samples. Scores are summed over the first.
    execution
        Threads, a cluster, progress and the memory cap.

    Returns
    -------
    Distribution
        The law of the statistic over the C(m + n, m) equally likely arrangements. Its `guarantee`
        says whether its chances are exact, within proven bounds, or sampled.

    Raises
    ------
    ValueError, TypeError
        For a statistic that needs the values or the strata, a size that is not a whole number
        from 1, or a checkpoint in `execution`.
    TooLargeError
        For more than 20,000,000 observations.

    Notes
    -----
    The null hypothesis is that both samples come from one continuous distribution. Chances are
    worked out when they are asked for, so tails and quantiles are in reach at sizes whose values
    are too many to list.

    References
    ----------
    Odiase, J. I. and Ogbonmwan, S. M. (2005). Journal of Modern Applied Statistical Methods 4(1).

    Examples
    --------
    In the coal example of Odiase and Ogbonmwan (2005), Mood's statistic is 39.25:

    >>> import exactperm as ep
    >>> null = ep.null_distribution("mood", 5, 5)
    >>> len(null.support), null.mean(), round(null.cdf(39.25), 4)
    (27, 41.25, 0.4365)
    """
    entry, sizes = _rank_statistic(statistic), _checked_sizes(m, n)
    laws = untied_null(entry, sizes, _runner(execution).execution)
    return Distribution(Subject(entry.name, entry.title, sizes), laws)


def critical_values(
    statistic: str,
    sizes: int | Iterable[int | tuple[int, int]],
    alphas: float | Iterable[float] = ALPHAS,
    *,
    rule: Rule = "conservative",
    execution: Execution | None = None,
) -> CriticalTable:
    """A table of the lower and upper critical values of a rank statistic, for data without ties.

    A one-sided test rejects where the statistic is at most the lower value, or at least the upper.

    Parameters
    ----------
    statistic
        As for `null_distribution`.
    sizes
        Each is n for two samples of n, or a pair (m, n).
    alphas
        The levels, each for one tail.
    rule
        "conservative" takes the largest level that is at most α, and "nearest" the closest.
    execution
        Threads, a cluster, progress and the memory cap.

    Returns
    -------
    CriticalTable
        A row for each size and alpha, with `m`, `n`, `alpha`, `lower` and `upper`; the last two
        are as from `Distribution.critical_value`. It prints with the attained levels, and has
        `rows`, `to_frame()` and `to_dict()`.

    Raises
    ------
    ValueError, TypeError
        For bad input. The message names the argument and the remedy.
    TooLargeError
        For more than 10,000 rows, or sizes that add up to more than 20,000,000.

    Notes
    -----
    A rank statistic attains only some levels. "nearest" is the rule of the published tables, and
    its level may be above α. For a two-sided test at α, ask for α/2.

    References
    ----------
    Odiase, J. I. and Ogbonmwan, S. M. (2007). Journal of Science and Technology 27(2).

    Examples
    --------
    Part of the first row of Tables 1 and 2 of Odiase and Ogbonmwan (2007):

    >>> import exactperm as ep
    >>> table = ep.critical_values("savage", [5], [0.01, 0.05], rule="nearest")
    >>> for row in table.rows:
    ...     print(f"{row.lower.value:.4f} {row.upper.value:.4f} {row.lower.level:.4f}")
    2.1385 7.8615 0.0119
    2.7218 7.2782 0.0516
    """
    entry, runner = _rank_statistic(statistic), _runner(execution)
    check_choice("rule", rule, get_args(Rule))
    levels = [as_level(alpha, "Each of alphas") for alpha in _items(alphas, "alphas", 1)]
    pairs = [_pair(size) for size in _items(sizes, "sizes", len(levels))]
    if sum(map(sum, pairs)) > limits.OBSERVATIONS:
        raise TooLargeError(
            f"The sizes add up to more than {limits.OBSERVATIONS:,} observations; ask for fewer."
        )
    # One progress bar at a time: that of the sizes, if there are several.
    inner = replace(runner.execution, progress=False) if len(pairs) > 1 else runner.execution
    rows = []
    with bar_shown(execution):
        for pair in runner.steps(pairs, seconds=len(pairs) - 1):
            laws = untied_null(entry, pair, inner)
            for alpha in levels:
                lower = critical_value(laws, alpha, "lower", rule)
                upper = critical_value(laws, alpha, "upper", rule)
                rows.append(CriticalRow(*pair, float(alpha), lower, upper))
    return CriticalTable(entry.name, rule, tuple(rows), entry.title)


def _rank_statistic(statistic: str) -> Entry:
    entry = catalogue.find(statistic, "two_sample")
    if entry.numeric or entry.strata == "required":
        need = "the values themselves" if entry.numeric else "the strata"
        raise ValueError(
            f"The null distribution of {entry.name!r} depends on {need}, and not on the sizes "
            "alone; run the test on your data and take the result's distribution."
        )
    return entry


def _runner(execution: Execution | None) -> Runner:
    runner = Runner(execution)
    if runner.execution.checkpoint is not None:
        raise ValueError("checkpoint applies to tests, and not to distributions; leave it out.")
    return runner


def untied_null(entry: Entry, sizes: tuple[int, ...], execution: Execution | None) -> NullEvaluator:
    evaluate = partial(_evaluate, entry, sizes)
    return NullEvaluator(
        evaluate() if sum(sizes) <= _MOST_LISTED else evaluate, _REQUEST, execution
    )


def _evaluate(entry: Entry, sizes: tuple[int, ...]) -> Evaluated:
    return entry.evaluate(Pool(np.arange(sum(sizes)), Layout(sizes), next(iter(entry.ties), None)))


def _checked_sizes(m: Any, n: Any) -> tuple[int, int]:
    sizes = whole_number("m", m), whole_number("n", n)
    if min(sizes) < 1:
        raise ValueError(f"Each sample needs at least one value; the sizes are {m} and {n}.")
    limits.check_observations(sum(sizes))
    return sizes


def _pair(size: Any) -> tuple[int, int]:
    pair = (size, size) if isinstance(size, numbers.Integral) else size
    if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
        raise TypeError(f"Each of sizes must be a whole number or a pair (m, n), not {size!r}.")
    return _checked_sizes(*pair)


def _items(given: Any, name: str, cells_each: int) -> list[Any]:
    """A list of one number or several, refused before it is read through if it is too long."""
    if isinstance(given, str | bytes | Mapping):
        raise TypeError(f"{name} must be a number or a list of numbers, not {given!r}.")
    most = limits.CRITICAL_VALUE_CELLS // cells_each
    items = list(islice(given, most + 1)) if isinstance(given, Iterable) else [given]
    if len(items) > most:
        raise TooLargeError(
            f"A table may have {limits.CRITICAL_VALUE_CELLS:,} rows, one for each size and level; "
            "ask for fewer sizes or alphas."
        )
    if not items:
        raise ValueError(f"{name} is empty; give at least one.")
    return items
