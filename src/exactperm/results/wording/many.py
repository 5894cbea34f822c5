"""Many tests, as a table with a row for each and as a sentence."""

import math
from collections import Counter
from fractions import Fraction
from typing import Any

from exactperm.engines.probability import STRONGEST_FIRST, Probability
from exactperm.io.writing import numbers
from exactperm.io.writing.numbers import listed
from exactperm.io.writing.views import Cell, Column, Shown, Table
from exactperm.results.many import ManyResult, size_headings
from exactperm.results.wording import phrases, pvalues, sentence
from exactperm.results.wording.outcome import Confidence

_ADJUSTMENTS = {
    "holm": "Holm's method",
    "fdr": "the Benjamini-Hochberg method",
    "westfall-young": "the Westfall-Young step-down method",
}
# Near the smallest float, bounds and adjusted p-values have lost their digits.
_TINY = 1e-300


def table(result: ManyResult, confidence: Confidence | None, most: int | None) -> Table:
    """A row for each of the first `most` tests."""
    arrays: Any = result
    tests = len(arrays.pvalue)
    shown = range(tests if most is None else min(tests, most))
    cells: dict[str, list[Cell]] = {
        "column": [str(result.names[at] if result.names else at) for at in shown]
    }
    for heading, sizes in zip(size_headings(len(result.sizes), "n"), arrays.sizes, strict=True):
        cells[heading] = _numbers(sizes, shown)
    cells["statistic"] = _numbers(arrays.statistic, shown)
    # The estimates are worked out all at once, which a glimpse of a long table need not wait for.
    if len(shown) == tests and result.estimate is not None:
        cells["estimate"] = _numbers(result.estimate, shown)
    remarks = [f"Estimate: {phrases.estimand(result._description)}."] if "estimate" in cells else []
    if len(shown) == tests and (effect := result.effect_size):
        cells["effect size"] = _numbers(effect.value, shown)
        remarks.append(f"Effect size: {effect.name}.")
    if confidence and (interval := confidence.interval):
        cells |= {end: _numbers(getattr(interval, end), shown) for end in ("low", "high", "level")}
        remarks.append(
            f"Low and high: each column's own {numbers.percent(confidence.level)} interval"
            f" ({interval.guarantee}), with the attained level."
        )
    cells["p-value"] = [_pvalue(arrays, at) for at in shown]
    if result.adjust:
        cells["adjusted"] = [_adjusted(arrays, at) for at in shown]
    cells["guarantee"] = [_guarantee(arrays, at) for at in shown]
    notes = _notes(result, remarks)
    if len(shown) < tests:
        notes.insert(0, f"The first {len(shown)} of {tests:,} tests; to_frame() has them all.")
    rows = list(zip(*cells.values(), strict=True))
    return Table(result._description.title, [Column(name) for name in cells], rows, notes)


def of_many(result: ManyResult) -> str:
    about = result._description
    kinds = _guarantees(result)
    counts = [f"{kinds[kind]:,} {sentence.KINDS[kind]}" for kind in STRONGEST_FIRST if kinds[kind]]
    backing = "; ".join(filter(None, [listed(counts), sentence.sides(result)]))
    test = f"{sentence.subject(result)} of {listed(about.labels)}"
    variables = numbers.counted(kinds.total(), "variable")
    adjusted = f", which were {_adjustment(result)}" if result.adjust else ""
    return (
        f"{test}{sentence.with_rules(result)} gave p-values for {variables} ({backing}){adjusted}."
    )


def _guarantees(result: Any) -> Counter[str]:
    """How many of the tests that could be run have each guarantee."""
    return Counter(result.guarantee[result.engine != "none"].tolist())


def _numbers(array: Any, shown: range) -> list[Cell]:
    return [None if math.isnan(value) else value for value in array[: len(shown)].tolist()]


def _chance(result: Any, at: int) -> Probability:
    value, low, high = (Fraction(float(each[at])) for each in (result.pvalue, *result.bounds))
    return Probability(value, low, high, result.guarantee[at])


def _pvalue(result: Any, at: int) -> Cell:
    value, log, guarantee = float(result.pvalue[at]), result.log_pvalue[at], result.guarantee[at]
    if math.isnan(value):
        return None
    if guarantee in ("exact", "asymptotic") and not _TINY < value < 1:
        # Twice a tail is cut off at 1, but one tail can miss 1 by less than a float shows.
        may_be_one = result.alternative == "two-sided" or result.count[at] is not None
        return Shown(value, pvalues.from_log(log, may_be_one))
    return Shown(value, f"< {_TINY}" if value < _TINY else pvalues.figure(_chance(result, at)))


def _adjusted(result: Any, at: int) -> Cell:
    value = float(result.pvalue_adjusted[at])
    if math.isnan(value):
        return None
    digits = 2 if result.adjust_guarantee in ("bounded", "sampled") else numbers.DIGITS
    return Shown(value, f"< {_TINY}" if value < _TINY else numbers.probability(value, digits))


def _guarantee(result: Any, at: int) -> str:
    guarantee = str(result.guarantee[at])
    if math.isnan(result.pvalue[at]):
        return "not tested"
    if guarantee in ("exact", "asymptotic") or result.pvalue[at] < _TINY:
        return guarantee
    return f"{guarantee} [{', '.join(pvalues.bounds(_chance(result, at)))}]"


def _adjustment(result: ManyResult) -> str:
    method = f"adjusted by {_ADJUSTMENTS[result.adjust or '']}"
    if result.adjust_draws:
        return f"{method} on {numbers.counted(result.adjust_draws, 'random arrangement')}"
    if result.adjust_guarantee == "exact":
        return method
    return f"{method}, and so are no better than {result.adjust_guarantee}"


def _notes(result: ManyResult, on_estimates: list[str]) -> list[str]:
    about = result._description
    done = [sentence.sides(result), *phrases.rules(about, result.ties)]
    notes = [f"Samples: {listed(about.labels)}."]
    if any(done):
        notes.append(f"Each test: {'; '.join(filter(None, done))}.")
    notes += on_estimates
    if _guarantees(result)["sampled"]:
        draws = f", from {about.draws:,} random arrangements" if about.draws else ""
        notes.append(f"A sampled p-value comes with its 99% confidence interval{draws}.")
    if result.adjust:
        notes.append(f"The p-values are {_adjustment(result)}.")
    return [*notes, *about.notes]
