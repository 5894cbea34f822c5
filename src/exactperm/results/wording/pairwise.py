"""Tests between pairs of groups, as a table and as a sentence."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from exactperm.io.writing.numbers import counted, listed, percent, plain
from exactperm.io.writing.views import Cell, Column, Shown, Table
from exactperm.results.summary import in_words
from exactperm.results.wording import many, outcome, phrases, sentence
from exactperm.results.wording.outcome import Confidence

if TYPE_CHECKING:
    from exactperm.results.pairwise import PairwiseResult

_ALPHA = 0.05
_METHODS = {
    None: "with no adjustment",
    "holm": "adjusted by Holm's method",
    "fdr": "adjusted by the Benjamini-Hochberg method",
    "westfall-young": "adjusted by the Westfall-Young step-down method",
}


def table(result: "PairwiseResult", confidence: Confidence | None, with_groups: bool) -> Table:
    """The table of many tests, cut down to what is quoted of a pair."""
    about, confidence = result._description, confidence or outcome.confidence_of(result)
    whole = many.table(_of_any_pair(result), None, None)
    found = dict(zip(whole.headings, zip(*whole.rows, strict=True), strict=True))
    cells: dict[str, Any] = {"pair": found["column"]}
    notes = [note for note in whole.notes if not note.startswith(("Samples:", "Effect size"))]
    if "estimate" in found:
        cells["estimate"] = [_brief(value) for value in found["estimate"]]
    if confidence and (interval := confidence.interval):
        ends: Any = zip(*interval, strict=True)
        heading = f"{percent(confidence.level)} interval"
        cells[heading] = [f"{plain(low, 4)} to {plain(high, 4)}" for low, high in ends]
        kind = "approximate" if interval.guarantee == "asymptotic" else interval.guarantee
        notes.append(f"Intervals ({kind}) are not widened for the number of pairs.")
    if effect := result.effect_size:
        values: Any = effect.value
        cells["effect"] = [_brief(value, 3) for value in values.tolist()]
        notes.append(f"Effect: {effect.name}.")
    cells |= {name: found[name] for name in ("p-value", "adjusted", "guarantee") if name in found}
    letters = result.letters(_ALPHA) if with_groups and result._has_letters else {}
    if letters:
        notes.append(f"Groups that share no [letter] differ at {percent(_ALPHA)}.")
    for row in (result.summary or ()) if with_groups else ():
        marks = f" [{letters[row.group]}]" if letters else ""
        notes.append(in_words(replace(row, group=f"{row.group}{marks} (n = {row.size:,})")))
    rows = list(zip(*cells.values(), strict=True))
    return Table(f"{about.title}, pair by pair", list(map(Column, cells)), rows, notes)


def quoted(result: "PairwiseResult") -> list[Any]:
    """The cell of each pair's p-value, adjusted if it was; `None` where there is none."""
    whole = many.table(_of_any_pair(result), None, None)
    at = whole.headings.index("adjusted" if result.adjust else "p-value")
    return [row[at] for row in whole.rows]


def of_pairs(result: "PairwiseResult") -> str:
    arrays: Any = result
    pvalues = arrays.pvalue if result.adjust is None else result.pvalue_adjusted
    differing = [name for name, p in zip(arrays.names, pvalues, strict=True) if p <= _ALPHA]
    kinds = listed(sorted({sentence.KINDS[kind] for kind in arrays.guarantee}))
    done = [f"{kinds} p-values", sentence.sides(_of_any_pair(result)), _METHODS[result.adjust]]
    done[1:1] = phrases.rules(result._description, result.ties)
    pairs = counted(len(pvalues), "pair")
    found = f"{len(differing):,} of {pairs} ({listed(differing)})" if differing else "no pair"
    if untested := sum(map(math.isnan, pvalues)):
        verb = "was" if untested == 1 else "were"
        found += f"; {counted(untested, 'pair')} {verb} not tested, because a value is missing"
    return (
        f"{sentence.subject(result)} between pairs of {listed(result._description.labels)} "
        f"({'; '.join(filter(None, done))}) gave p ≤ {_ALPHA} for {found}."
    )


def _of_any_pair(result: "PairwiseResult") -> "PairwiseResult":
    about = replace(result._description, labels=("the first", "the second"))
    general = replace(result, _description=about)
    vars(general).update(estimate=result.estimate, effect_size=None)
    return general


def _brief(value: Any, digits: int = 4) -> Cell:
    return None if value is None or value != value else Shown(value, plain(value, digits))
