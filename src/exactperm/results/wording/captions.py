"""What a picture of the data says of the tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from exactperm.io.writing.numbers import percent, plain
from exactperm.results.findings import Findings
from exactperm.results.report import is_pairwise
from exactperm.results.wording import outcome, pairwise, phrases, pvalues

_ALPHA, _LONGEST_LINE = 0.05, 60
# All the pairs of four groups. More would take the picture over.
_MOST_BRACKETS = 6
_ADJUSTED = {
    None: "unadjusted",
    "holm": "Holm-adjusted",
    "fdr": "Benjamini-Hochberg-adjusted",
    "westfall-young": "Westfall-Young-adjusted",
}


@dataclass(frozen=True)
class PairMarks:
    """A text for each group, brackets between two groups' places, and what they mean."""

    of_groups: Sequence[str]
    brackets: Sequence[tuple[int, int, str]] = ()
    notes: Sequence[str] = ()


def title(found: Findings) -> list[str]:
    result, confidence = found.result, found.confidence
    about = result._description
    if is_pairwise(result):
        return [f"{about.title}, pair by pair"]
    assert about.chances
    how = [str(result.guarantee)]
    if about.margin:
        how.append("for equivalence")
    elif about.words and result.alternative != "two-sided":
        how.append(f"one-sided: {result.alternative}")
    if about.mu and not about.margin:
        how.append(f"against a shift of {plain(about.mu)}")
    stated = pvalues.stated(outcome.pvalue(result, about.chances))
    lines = [f"{about.title}: {stated} ({', '.join(how)})"]
    if about.estimand and result.estimate is not None and not math.isnan(result.estimate):
        named, value = phrases.estimand(about), plain(result.estimate, 4)
        if confidence and (interval := confidence.interval):
            kind = "approximate " * (interval.guarantee in ("asymptotic", "sampled"))
            ends = f"{plain(interval.low, 4)} to {plain(interval.high, 4)}"
            value += f" ({kind}{percent(confidence.level)} interval {ends})"
        parts = [f"{named[0].upper()}{named[1:]}:", value]
        lines += parts if len(named + value) > _LONGEST_LINE else [" ".join(parts)]
    elif (effect := result.effect_size) and not math.isnan(effect.value):
        lines.append(f"Effect size: {plain(effect.value, 3)} ({effect.name})")
    return lines


def of_pairs(found: Findings, groups: int, has_brackets: bool) -> PairMarks:
    """For the first so many `groups`: each p-value where there is room, and else letters."""
    result, blank = found.results[-1], [""] * groups
    if not is_pairwise(result):
        return PairMarks(blank)
    arrays: Any = result
    labels, pairs = result._description.labels, result._pairs
    cells = pairwise.quoted(result)
    texts = [pvalues.stated(each.text) if each else "not tested" for each in cells]
    sides = "" if result.alternative == "two-sided" else f"one-sided ({result.alternative}), "
    backing = result.adjust_guarantee or " or ".join(sorted(set(arrays.guarantee)))
    kind = f"{sides}{_ADJUSTED[result.adjust]} p-values ({backing})"
    if has_brackets and len(pairs) <= _MOST_BRACKETS and groups <= 4:
        brackets = [(*pair, text) for pair, text in zip(pairs, texts, strict=True)]
        return PairMarks(blank, brackets, [f"Brackets: {kind}."])
    if len({second for _, second in pairs}) == 1:
        marks = {first: text for (first, _), text in zip(pairs, texts, strict=True)}
        note = f"Against {labels[pairs[0][1]]}: {kind}."
        return PairMarks([marks.get(at, "control") for at in range(groups)], (), [note])
    names = [f"{name}: {text}" for name, text in zip(arrays.names, texts, strict=True)]
    if result._has_letters:
        note = f"Groups that share no letter differ at {percent(_ALPHA)}, by {kind}."
        return PairMarks([*result.letters(_ALPHA).values()][:groups], (), [note])
    small = [name for name, each in zip(names, cells, strict=True) if each and each.value <= _ALPHA]
    more = f"; and {len(small) - _MOST_BRACKETS:,} more" * (len(small) > _MOST_BRACKETS)
    shown = "; ".join(small[:_MOST_BRACKETS]) or "none"
    return PairMarks(blank, (), [f"Pairs with {kind} of at most {_ALPHA}: {shown}{more}."])
