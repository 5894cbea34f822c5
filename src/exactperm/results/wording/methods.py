"""A paragraph for a paper's methods section, with the sources that it cites."""

from collections.abc import Iterator

from exactperm.io.writing.numbers import listed
from exactperm.results.findings import Findings
from exactperm.results.report import is_many, is_pairwise
from exactperm.results.result import Result
from exactperm.results.wording import phrases, sentence
from exactperm.results.wording.sources import REFERENCES, of_statistic

_ADJUSTMENTS = {
    "holm": ("Holm's step-down method", "Holm 1979"),
    "fdr": ("control of the false discovery rate", "Benjamini and Hochberg 1995"),
    "westfall-young": ("the step-down permutation method", "Westfall and Young 1993"),
}
_GUARANTEES = {
    "exact": "computed exactly from the permutation distribution",
    "bounded": "enclosed in proven bounds on the exact permutation value",
    "sampled": "estimated by sampling the permutation distribution",
    "asymptotic": "taken from a large-sample approximation",
}
# By the word that marks an estimand.
_ESTIMATES = {
    "Hodges-Lehmann": "Hodges and Lehmann 1963",
    "ratio of scales": "Bauer 1972",
    "conditional odds ratio": "Cornfield 1956",
    "common odds ratio": "Gart 1970",
}


def paragraph(found: Findings, program: str) -> tuple[str, list[str]]:
    """The text, and its references in alphabetical order."""
    text = " ".join(
        [
            *(part for result in found.results for part in _of_test(result)),
            *_of_estimate(found),
            _of_guarantees(found, program),
        ]
    )
    cited = (key for key in REFERENCES if any(f"{lead}{key}" in text for lead in ("(", "; ")))
    return text, [REFERENCES[key] for key in sorted(cited, key=str.lower)]


def _of_test(result: Result) -> Iterator[str]:
    about, opening = result._description, "The data were analysed"
    if is_pairwise(result):
        seconds = {second for _, second in result._pairs}
        opening = "Each pair of groups was compared"
        if len(seconds) == 1:
            opening = f"Each group was compared with {about.labels[seconds.pop()]}"
    elif is_many(result):
        opening = "Each variable was analysed"
    name = sentence.subject(result)
    name = f"the {name[4:]}" if name.startswith("The ") else name
    is_own = bool(result._basis and result._basis.entry.function)
    sources = [] if is_own else of_statistic(about.design.name, about.name)
    done = phrases.rules(about, result.ties)
    done = [f"{rule} (Pratt 1959)" if "Pratt" in rule else rule for rule in done]
    within = ", permuting within strata" if about.strata else ""
    rules = f", with {listed(done)}" if done else ""
    yield f"{opening} by {name}{_cited(*sources)}{within}{rules}."
    tests = "These tests were" if is_many(result) else "The test was"
    if about.margin:
        yield f"Equivalence was judged by two one-sided tests{_cited('Schuirmann 1987')}."
    elif about.words and result.alternative == "two-sided":
        yield f"{tests} two-sided ({phrases.TWO_SIDED_RULES[result.two_sided]})."
    elif about.words:
        yield f"{tests} one-sided."
    if is_many(result) and result.adjust:
        method, source = _ADJUSTMENTS[result.adjust]
        yield f"P-values were adjusted for the number of tests by {method}{_cited(source)}."
    elif is_many(result):
        yield "P-values were not adjusted for the number of tests."
    if is_pairwise(result) and result._has_letters:
        yield f"Letters summarise the pairs at the 5% level{_cited('Piepho 2004')}."


def _of_estimate(found: Findings) -> Iterator[str]:
    if estimand := found.results[-1]._description.estimand:
        sources = [source for word, source in _ESTIMATES.items() if word in estimand]
        yield f"The effect was estimated by the {estimand}{_cited(*sources)}."


def _of_guarantees(found: Findings, program: str) -> str:
    ways = [words for kind, words in _GUARANTEES.items() if kind in found.guarantees]
    each = ", as stated for each" if ways[1:] else ""
    return f"With {program}, p-values were {' or '.join(ways)}{each}."


def _cited(*sources: str) -> str:
    return f" ({'; '.join(sources)})" if sources else ""
