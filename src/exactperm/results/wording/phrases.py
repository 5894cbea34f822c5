"""What was tested, and how, in the words that the report and the sentence share."""

import math
from collections.abc import Sequence
from dataclasses import replace

from exactperm.inference.estimator import Interval
from exactperm.inference.options import Alternative
from exactperm.io.writing.numbers import percent, plain
from exactperm.results.description import Description
from exactperm.statistics.entry import ASSOCIATION, LOCATION, SPREAD, SURVIVAL, TREND

TIE_RULES = {
    "midrank": "mid-ranks for ties",
    "average": "average scores for ties",
    "risk-set": "a shared risk set for ties",
}
ZERO_RULES = {"drop": "zero differences dropped", "pratt": "zero differences ranked as by Pratt"}
EQUIVALENCE_RULE = "the larger of two one-sided p-values"
TWO_SIDED_RULES = {
    "doubled": "twice the smaller tail",
    "distance": "by distance from the null mean",
    "probability": "all tables that are no more probable",
}


def samples(about: Description, sizes: Sequence[int]) -> str:
    return about.design.data_in_words(about.labels, sizes, about.strata)


def claim(about: Description, alternative: Alternative, brief: bool = False) -> str:
    """The alternative hypothesis: "A is less spread out than B", or briefly without "than B"."""
    if about.words is None:
        return about.design.omnibus_claim
    if own := about.design.claim_in_words(about.name, alternative):
        return own
    less, greater = about.words
    if about.margin and not brief:
        low, high = map(plain, about.margin)
        return f"the shift of {' minus '.join(about.labels)} lies between {low} and {high}"
    if about.margin:
        side = "below" if alternative == "less" else "above"
        return f"the shift is {side} {plain(about.margin[alternative == 'less'])}"
    if about.mu:
        moved = f"{about.labels[0]} {'minus' if about.mu > 0 else 'plus'} {plain(abs(about.mu))}"
        about = replace(about, labels=(moved, *about.labels[1:]))
    if about.words == SPREAD and alternative == "two-sided":
        return f"{' and '.join(about.labels)} differ in spread"
    either = f"{less} or {greater}"
    word = {"less": less, "greater": greater, "two-sided": either}[alternative]
    if about.words == ASSOCIATION:
        subject = "they" if brief else " and ".join(about.labels)
        return f"{subject} are {word} associated"
    if about.words == TREND:
        subject, rest = "the values are", f"from {about.labels[0]} to {about.labels[-1]}"
    elif about.words in (LOCATION, SPREAD, SURVIVAL):
        subject, rest = f"{about.labels[0]} is", f"than {(*about.labels, 0)[1]}"
    else:
        subject, rest = "the statistic is", "than expected"
    return f"{subject} {word}" if brief else f"{subject} {word} {rest}"


def rules(about: Description, ties: str | None) -> list[str]:
    """How ties and zeros were treated, where the statistic has a rule for them."""
    return [rule for rule in (TIE_RULES.get(ties or ""), ZERO_RULES.get(about.zeros or "")) if rule]


def estimand(about: Description) -> str:
    """Such as "Hodges-Lehmann shift of A minus B"."""
    return about.design.estimand_in_words(about.estimand or "", about.labels)


def span(interval: Interval) -> str:
    return f"{plain(interval.low)} to {plain(interval.high)}"


def attained(interval: Interval, about: Description) -> str:
    if about.design.has_conservative_intervals:
        return f"exact, covers at least {percent(interval.level)}"
    least = 0 if (about.estimand or "").startswith("ratio") else -math.inf
    if interval.low == least and interval.high == math.inf:
        return "too few distinct values for this level"
    level = percent(interval.level)
    if interval.guarantee == "exact":
        return f"attained level {level}"
    if interval.guarantee == "bounded":
        return f"attained level at least {level}"
    return f"approximate, level about {level}"


def is_table_probability(about: Description) -> bool:
    """Fisher's statistic, which a reader could take for the p-value."""
    return (about.design.name, about.name) == ("contingency", "fisher")


def statistic(value: float) -> str:
    return plain(value) if math.isfinite(value) else "not finite"


def sidedness(alternative: Alternative) -> str:
    return "two-sided" if alternative == "two-sided" else "one-sided"


def estimate(value: float) -> str:
    if math.isinf(value):
        return "infinite" if value > 0 else "minus infinity"
    return "undefined" if math.isnan(value) else plain(value)
