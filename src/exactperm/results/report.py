"""A result as a report that fits one screen."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

from exactperm.engines.probability import Probability, log_fraction
from exactperm.io.writing.characters import visible
from exactperm.io.writing.formats import render
from exactperm.io.writing.numbers import percent, plain
from exactperm.io.writing.views import Report, View
from exactperm.results.description import PValues
from exactperm.results.summary import in_words
from exactperm.results.wording import outcome, phrases, pvalues
from exactperm.results.wording.outcome import Confidence
from exactperm.results.wording.remarks import remarks
from exactperm.results.wording.sentence import of_one

if TYPE_CHECKING:
    from exactperm.results.many import ManyResult
    from exactperm.results.pairwise import PairwiseResult
    from exactperm.results.result import Result

Lines: TypeAlias = Iterator[tuple[str, str]]

_MOST_ROWS, _MOST_GROUPS = 20, 10


def text(result: "Result") -> str:
    return render(report_of(result, most=_MOST_ROWS), "text")


def html(result: "Result") -> str:
    return render(report_of(result, most=_MOST_ROWS), "html")


def sentence(result: "Result") -> str:
    if is_pairwise(result):
        from exactperm.results.wording.pairwise import of_pairs

        return visible(of_pairs(result))
    if is_many(result):
        from exactperm.results.wording.many import of_many

        return visible(of_many(result))
    return visible(of_one(result))


def report_of(
    result: "Result",
    confidence: Confidence | None = None,
    most: int | None = None,
    with_groups: bool = True,
) -> View:
    """One test's report, or a table of the first `most` of many.

    Without `confidence`, the usual interval is shown if it is cheap. `with_groups` adds each
    group's summary.
    """
    if is_pairwise(result):
        from exactperm.results.wording import pairwise

        return pairwise.table(result, confidence, with_groups)
    if is_many(result):
        from exactperm.results.wording.many import table

        return table(result, confidence, most)
    about = result._description
    lines = list(_question(result))
    if about.chances is None:
        lines.append(("p-value", "nan: a value is missing, and nan_policy is 'propagate'"))
    else:
        lines.append(("Statistic", _statistic(result)))
        lines += _answer(result, about.chances)
        lines += _comparisons(result, about.chances)
        lines += _effect(result, confidence or outcome.confidence_of(result))
        if (effect := result.effect_size) and not math.isnan(effect.value):
            lines.append(("Effect size", f"{plain(effect.value, 3)} ({effect.name})"))
        lines += _groups(result) if with_groups else ()
    return Report(about.title, lines, (*about.notes, *remarks(result)))


def is_pairwise(result: "Result") -> "TypeGuard[PairwiseResult]":
    return hasattr(result, "letters")


def is_many(result: "Result") -> "TypeGuard[ManyResult]":
    # Not isinstance: one small test should not wait for the modules of many to load.
    return hasattr(result, "names")


def _question(result: "Result") -> Lines:
    about = result._description
    yield about.design.heading, phrases.samples(about, result.sizes)
    direction = f" ({result.alternative})" if about.words else ""
    direction = " (equivalence)" if about.margin else direction
    yield "Alternative", phrases.claim(about, result.alternative) + direction


def _statistic(result: "Result") -> str:
    about = result._description
    details = phrases.rules(about, result.ties)
    if phrases.is_table_probability(about):
        details.append("the probability of this table")
    if about.words and about.flipped:
        details.append(f"a small value means {about.words[1]}")
    return phrases.statistic(result.statistic) + (f" ({'; '.join(details)})" if details else "")


def _answer(result: "Result", known: PValues) -> Lines:
    figure, fraction = outcome.pvalue(result, known), outcome.fraction(result)
    details: list[str] = [result.guarantee]
    if fraction:
        details[0] += f": {fraction}"
    if result._description.words and result.alternative == "two-sided":
        details.append(phrases.TWO_SIDED_RULES[result.two_sided])
    if result._description.margin:
        details.append(phrases.EQUIVALENCE_RULE)
    yield "p-value", f"{figure} ({'; '.join(details)})"
    if backing := outcome.guarantee(result, known):
        yield "", backing


def _comparisons(result: "Result", known: PValues) -> Lines:
    about = result._description
    if about.words:
        less, greater = (_tail(result, chance) for chance in (known.less, known.greater))
        yield "One-sided", f"{less} for less: {phrases.claim(about, 'less', brief=True)}"
        yield "", f"{greater} for greater: {phrases.claim(about, 'greater', brief=True)}"
    if known.log_asymptotic is not None and math.isfinite(result.statistic):
        yield (
            "Approximation",
            f"{pvalues.stated(outcome.approximate_pvalue(result, known))} ({_law(result)})",
        )


def _law(result: "Result") -> str:
    law = result._description.law or ""
    approximation = result._basis.evaluated.approximation if result._basis else None
    if approximation and approximation.degrees:
        return f"{law}, {approximation.degrees} df"
    return law if result.z is None else f"{law}, z = {plain(result.z, 4)}"


def _tail(result: "Result", chance: Probability) -> str:
    if result.guarantee == "asymptotic":
        return pvalues.stated(pvalues.from_log(log_fraction(chance.value), not result.z))
    return pvalues.stated(pvalues.figure(chance))


def _effect(result: "Result", confidence: Confidence | None) -> Lines:
    about = result._description
    if about.estimand is None or result.estimate is None:
        return
    yield "Estimate", f"{phrases.estimate(result.estimate)} ({phrases.estimand(about)})"
    if confidence is None:
        return
    label = f"{percent(confidence.level)} interval"
    if interval := confidence.interval:
        kind = f"{phrases.sidedness(confidence.alternative)}; {phrases.attained(interval, about)}"
        yield label, f"{phrases.span(interval)} ({kind})"
    else:
        yield label, "takes longer: ask with confidence_interval() or --confidence-level"


def _groups(result: "Result") -> Lines:
    texts = [in_words(row) for row in result.summary or ()]
    if len(texts) > _MOST_GROUPS:
        texts[_MOST_GROUPS - 1 :] = [f"and {len(texts) - _MOST_GROUPS + 1:,} more groups"]
    return (("" if at else "Summary", text) for at, text in enumerate(texts))
