"""What a reader must know of odd data, so as not to misquote the numbers."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from exactperm.errors import collected_warnings
from exactperm.inference.effect_sizes import superiority
from exactperm.io.writing.numbers import counted, plain
from exactperm.statistics.entry import ASSOCIATION, SPREAD
from exactperm.statistics.pool import Pool

if TYPE_CHECKING:
    from exactperm.results.result import Result

_DROP_ZEROS = ("wilcoxon", "sign")


def remarks(result: "Result") -> list[str]:
    if result._document is not None:
        return list(result._document.get("remarks", ()))
    if result._basis is None:
        return []
    pool, is_paired = result._basis.pool, result._description.design.name == "paired"
    found = [*_on_zeros(result, pool)] if is_paired else [*_on_constant_data(result, pool)]
    if math.isinf(result.statistic):
        found.append(_on_infinity(result))
    if result._basis.entry.censored and (negative := _count_negative(pool.as_observed)):
        found.append(negative_times(negative))
    found += _on_unequal_centres(result, pool)
    found += _on_odds_ratio(result)
    return found or list(_on_few_arrangements(result))


def lacks_coefficient(result: "Result") -> bool:
    """Whether a variable is constant, so that the statistic of 0 is only a convention."""
    if result._description.words != ASSOCIATION or result.statistic != 0:
        return False
    effect = result.effect_size
    return effect is not None and math.isnan(effect.value)


def negative_times(count: int) -> str:
    return (
        f"{counted(count, 'survival time')} {'is' if count == 1 else 'are'} negative, and ranked "
        "lowest. Unless the times are on a log scale, check for a wrong date or a "
        "missing-value code."
    )


def _count_negative(pool: Pool) -> int:
    return int(np.count_nonzero(pool.values < 0))


def _on_zeros(result: "Result", pool: Pool) -> Iterator[str]:
    about, pairs = result._description, pool.layout.sizes[0]
    zeros, value = int(np.count_nonzero(np.equal(*pool.values.reshape(2, -1)))), plain(about.mu)
    assert result._basis
    if zeros == pairs:
        yield f"Every difference is {value}, so there is nothing to test, and p is 1."
    elif zeros and about.name in _DROP_ZEROS and not result._basis.entry.function:
        how = "ranked and then left out" if about.zeros == "pratt" else "dropped"
        verb, them = ("is", "it") if zeros == 1 else ("are", "them")
        yield (
            f"{zeros:,} of the {pairs:,} differences {verb} {value}. The test {how} {them}, "
            f"and rests on the other {pairs - zeros:,}."
        )
        if about.estimand:
            yield (
                f"The estimate and its interval keep {them}, as they describe all the differences: "
                f"so the interval can hold {value} although p is small."
            )


def _on_constant_data(result: "Result", pool: Pool) -> Iterator[str]:
    mu = result._description.mu
    if pool.events is not None and not pool.events.any():
        yield "There are no events, so there is nothing to compare, and p is 1."
    elif lacks_coefficient(result):
        yield "With a constant variable every pairing is alike, so p is 1."
    elif result.pvalue == 1 and pool.values.ndim == 1:
        is_uncensored = pool.events is None or pool.events.all()
        if is_uncensored and (pool.values == pool.values[0]).all():
            subject = f"Once a shift of {plain(mu)} is taken away, all" if mu else "All"
            yield (
                f"{subject} the values tested are equal, so there is nothing to compare, "
                "and p is 1."
            )


def _on_odds_ratio(result: "Result") -> Iterator[str]:
    about = result._description
    if about.design.name != "contingency" or (ratio := result.estimate) is None:
        return
    if math.isnan(ratio):
        cause = (
            "No pair is discordant" if about.name == "mcnemar" else "No stratum's table can vary"
        )
        yield f"{cause}, so the data say nothing of the odds ratio, and p is 1."
    elif ratio in (0, math.inf):
        size, limit = ("infinite", "lower") if ratio else ("0", "upper")
        yield (
            f"The estimate is {size} because of a zero count; the {limit} confidence limit "
            "says what the data support."
        )


def _on_unequal_centres(result: "Result", pool: Pool) -> Iterator[str]:
    about = result._description
    if about.words == SPREAD and about.estimand:
        m, n = pool.layout.sizes
        with collected_warnings():
            lead = superiority(pool).value - 0.5
        if abs(lead) > 2 * math.sqrt((m + n + 1) / (12 * m * n)):  # Two standard errors.
            yield (
                "The test and the ratio of scales assume a common centre, and these samples' "
                "centres differ. The option mu aligns them."
            )


def _on_infinity(result: "Result") -> str:
    causes = {
        "brunner-munzel": "The samples do not overlap, so the standard error is 0 and the",
        "welch": "Neither sample varies, so the standard error is 0 and the",
        "mean": "No residual variation is left, so the",
        "quade": "No residual variation is left, so the",
    }
    about = result._description
    is_known = about.name != "mean" or about.design.name == "blocks"
    cause = causes.get(about.name, "The") if is_known else "The"
    if result.guarantee == "asymptotic":
        return f"{cause} statistic is not finite. The approximation fails here: use method 'auto'."
    return (
        f"{cause} statistic is not finite. The p-value holds, "
        "as it counts the arrangements that are as extreme."
    )


def _on_few_arrangements(result: "Result") -> Iterator[str]:
    about, layout = result._description, result._layout
    is_doubled = about.words and result.alternative == "two-sided" and result.two_sided == "doubled"
    least = 2 if is_doubled else 1
    if not layout or result.guarantee != "exact":
        return
    if layout.has_fewer_than(2):
        yield "The data have only one arrangement, so there is nothing to test, and p is 1."
    elif layout.has_fewer_than(20 * least):
        yield (
            f"With only {counted(layout.total, 'arrangement')}, p cannot be below "
            f"{plain(min(least / layout.total, 1), 3)}, however large the effect."
        )
