"""What was tested, and how, in the words that the report and the sentence share."""

import math
from collections.abc import Sequence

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
    either = "less or more spread out" if about.words == SPREAD else f"{less} or {greater}"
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
    if interval.low == -math.inf and interval.high == math.inf:
        return "too few distinct values for this level"
    level = percent(interval.level)
    if interval.guarantee == "exact":
        return f"attained level {level}"
    if interval.guarantee == "bounded":
        return f"attained level at least {level}"
    return f"{interval.guarantee}, level about {level}"
