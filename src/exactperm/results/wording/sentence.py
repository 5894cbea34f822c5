"""A result as one sentence for a paper."""

import math
from typing import TYPE_CHECKING

from exactperm.io.writing.numbers import listed, percent, plain
from exactperm.results.summary import figure
from exactperm.results.wording import outcome, phrases, pvalues
from exactperm.results.wording.remarks import lacks_coefficient, remarks
from exactperm.statistics.entry import ASSOCIATION

if TYPE_CHECKING:
    from exactperm.results.result import Result

KINDS = {
    "exact": "exact",
    "bounded": "bounded",
    "sampled": "Monte Carlo",
    "asymptotic": "asymptotic",
}
# Other titles start with a person's name, which keeps its capital.
_COMMON_WORDS = (
    "Permutation",
    "Median",
    "Sign",
    "Log-rank",
    "Difference",
    "Chi-square",
    "Likelihood-ratio",
    "Trend",
)


def of_one(result: "Result") -> str:
    about, known = result._description, result._description.chances
    test = f"{subject(result)} of {phrases.samples(about, result.sizes)}"
    if known is None:
        return f"{test} gave no p-value, because a value is missing."
    p = pvalues.stated(outcome.pvalue(result, known))
    backing = "; ".join(filter(None, [sides(result), outcome.guarantee(result, known)]))
    found = f"{KINDS[result.guarantee]} {p}"
    is_misleading = phrases.is_table_probability(about) or lacks_coefficient(result)
    if math.isfinite(result.statistic) and not is_misleading:
        found = f"a statistic of {plain(result.statistic)} and {found}"
    found += f" ({backing})" if backing else ""
    text = f"{test}{with_rules(result)} gave {found}{_estimate(result)}{_effect(result)}."
    return " ".join([text, *remarks(result)])


def subject(result: "Result") -> str:
    """The test's name, as a sentence starts with it."""
    title = result._description.title
    first_word = title.split()[0]
    if first_word.endswith("'s"):
        return title
    return f"The {title[0].lower()}{title[1:]}" if first_word in _COMMON_WORDS else f"The {title}"


def with_rules(result: "Result") -> str:
    rules = phrases.rules(result._description, result.ties)
    return f", with {listed(rules)}," if rules else ""


def sides(result: "Result") -> str | None:
    about = result._description
    if about.words is None:
        return None
    if about.margin:
        claim = phrases.claim(about, "less")
        return f"{phrases.EQUIVALENCE_RULE}, for the alternative that {claim}"
    if result.alternative == "two-sided":
        shift = f" against a shift of {plain(about.mu)}" if about.mu else ""
        return f"two-sided{shift}, {phrases.TWO_SIDED_RULES[result.two_sided]}"
    return f"one-sided, for the alternative that {phrases.claim(about, result.alternative)}"


def _estimate(result: "Result") -> str:
    about, confidence = result._description, outcome.confidence_of(result)
    if about.estimand is None or result.estimate is None:
        return ""
    text = f"; the {phrases.estimand(about)} was {phrases.estimate(result.estimate)}"
    if confidence and (interval := confidence.interval):
        named = f"{percent(confidence.level)} confidence interval"
        text += f" ({named} {phrases.span(interval)}, {phrases.attained(interval, about)})"
    return text


def _effect(result: "Result") -> str:
    text, effect = "", result.effect_size
    is_coefficient = (
        result._description.words == ASSOCIATION and effect and effect.value == result.statistic
    )
    rows = [row for row in result.summary or () if row.median is not None or row.events is not None]
    rows = rows[: len(result._description.labels)]
    if rows and all(row.median is None for row in rows):
        text += "; no median was reached"
    elif len(rows) > 1:
        text += f"; the medians were {listed([figure(row.median) for row in rows])}"
    elif rows:
        text += f"; the median was {figure(rows[0].median)}"
    if effect and not math.isnan(effect.value) and not is_coefficient:
        text += f"; the effect size ({effect.name}) was {plain(effect.value, 3)}"
    return text
