"""Tests between pairs of groups, with the adjustment for their number."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import combinations
from numbers import Integral
from typing import Any, get_args

import numpy as np

from exactperm.arrays import Floats
from exactperm.designs.catalogue import configured, design_named
from exactperm.designs.docstrings import documented
from exactperm.designs.k_sample import KSample, group_samples, in_order
from exactperm.designs.paired import Paired
from exactperm.designs.pooling import group_labels
from exactperm.designs.two_sample import TwoSample
from exactperm.engines.layout import Layout
from exactperm.engines.methods import seed_for_auto
from exactperm.engines.planner import Method
from exactperm.engines.probability import weakest
from exactperm.errors import check_choice, collected_warnings, suggestion, warn
from exactperm.execution.progress import bar_shown
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.inference import multiplicity
from exactperm.inference.design import Design, Trial
from exactperm.inference.options import Adjust, Alternative, NanPolicy, TwoSided
from exactperm.results.basis import Basis
from exactperm.results.conclude import conclude
from exactperm.results.description import Description
from exactperm.results.pairwise import gathered
from exactperm.results.result import Result
from exactperm.samples.intake import Sample
from exactperm.statistics.pool import Pool, Ties, Zeros

Pairs = tuple[tuple[int, int], ...]
# The designs that pairs may follow, each with its design for two groups.
OMNIBUS = {"k_sample": "two_sample", "blocks": "paired"}
# The two-group forms of tests that have none under their own name. The rest take "wilcoxon".
_FOR_TWO = {"cochran": "sign", "fligner": "conover"}


@documented
def pairwise(
    samples: Any,
    statistic: str | Callable[..., Any] = "wilcoxon",
    *,
    control: Any = None,
    paired: bool = False,
    adjust: Adjust | None = "holm",
    events: Any = None,
    strata: Any = None,
    zeros: Zeros = "drop",
    alternative: Alternative = "two-sided",
    two_sided: TwoSided = "doubled",
    ties: Ties | None = None,
    method: Method = "auto",
    rtol: float = 1e-3,
    n_resamples: int = 99_999,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
    digits: int | None = None,
    execution: Execution | None = None,
) -> Result:
    """Permutation tests of every pair of groups, or of each group against a control.

    Each null hypothesis is that of `two_sample`, or of `paired`, on two groups alone. The result's
    fields are arrays with an entry for each pair, `names` holds "a vs b", `column(name)` gives one
    pair's own result, and `letters()` the compact letter display.

    Parameters
    ----------
    samples
        A sequence or mapping of samples, or a data frame with one sample in each column.
    statistic
        Any of `two_sample`, or with `paired` any of `paired`.
    control
        The label, or else the position from 0, of the group that is second in every pair.
    paired
        Whether the samples' i-th values belong together. A pair of groups uses the rows that are
        complete in those two.
    adjust
        Holm's method, Benjamini and Hochberg's ("fdr"), Westfall and Young's, or `None`.
    events, strata, zeros
        As in `k_sample` and in `paired`.
    {options}

    {outcome}

    Notes
    -----
    Each pair is ranked on its own, so its p-value does not depend on the other groups.
    "westfall-young" rearranges all the groups at once, and steps down on the largest standardised
    statistic. It takes the rank scores and "mean", without censoring or strata.

    References
    ----------
    Holm, S. (1979). Scandinavian Journal of Statistics 6, 65-70.

    Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing.

    Examples
    --------
    Days that mice survived under three drugs (SAS/STAT, NPAR1WAY, Example 71.5):

    >>> import exactperm as ep
    >>> days = {"A": [1, 1, 3, 3, 4], "B": [3, 4, 4, 4, 15], "C": [4, 4, 10, 10, 26]}
    >>> result = ep.pairwise(days)
    >>> result.names
    ('A vs B', 'A vs C', 'B vs C')
    >>> result.letters(0.1)
    {'A': 'a', 'B': 'ab', 'C': 'b'}
    """
    arguments = {**locals(), "mu": 0}
    arguments |= {name: in_order(arguments[name], name, samples) for name in ("events", "strata")}
    return _compare(group_samples(samples), arguments)


def after_omnibus(
    basis: Basis, about: Description, statistic: Any, options: dict[str, Any]
) -> Result:
    """`pairwise` on the data of a test of k samples or of blocks."""
    if basis.design.name not in OMNIBUS:
        raise ValueError("Pairwise tests follow k_sample or blocks; this test has no more groups.")
    pool, is_paired = basis.pool, basis.design.matched is not None
    defaults = {**(pairwise.__kwdefaults__ or {}), "execution": basis.execution}
    for name in ("paired", "events", "strata"):
        del defaults[name]
    if strays := sorted(options.keys() - defaults.keys()):
        raise TypeError(f"There is no option {strays[0]!r} here.{suggestion(strays[0], defaults)}")
    if statistic is None:
        statistic = form_for_two(basis.design.name, about.name, pool.ordinal)
        defaults["ties"] = pool.ties if statistic == about.name else None
    ends = np.cumsum(pool.layout.sizes)[:-1]
    categories = about.categories or (tuple(range(pool.values.max() + 1)) if pool.ordinal else None)
    samples = [
        Sample(label, values, categories=categories, label=label)
        for label, values in zip(about.labels, np.split(pool.values, ends), strict=True)
    ]
    columns = {"events": pool.events, "strata": None if is_paired else pool.layout.strata}
    arguments = {name: None if c is None else np.split(c, ends) for name, c in columns.items()}
    fixed = {"statistic": statistic, "paired": is_paired, "mu": 0}
    result = _compare(samples, defaults | options | arguments | fixed)
    known = replace(result._description, missing=about.missing, measured=about.measured)
    return replace(result, _description=known)


def form_for_two(design: str, statistic: str, is_ordinal: bool = False) -> str:
    """The statistic for the pairs that follow an overall test."""
    if any(entry.name == statistic for entry in design_named(OMNIBUS[design]).entries):
        return statistic
    return _FOR_TWO.get(statistic, "sign" if design == "blocks" and is_ordinal else "wilcoxon")


def _compare(samples: list[Sample], arguments: dict[str, Any]) -> Result:
    adjust, labels = arguments["adjust"], group_labels(samples, "sample")
    if adjust is not None:
        check_choice("adjust", adjust, get_args(Adjust))
    samples = [replace(s, label=label) for s, label in zip(samples, labels, strict=True)]
    pairs, whole = pairs_among(labels, arguments["control"]), _all_groups(samples, arguments)
    names = tuple(f"{labels[a]} vs {labels[b]}" for a, b in pairs)

    def design(pair: Sequence[int]) -> Design:
        given = ((name, arguments[name]) for name in ("events", "strata"))
        own = {name: [list(c)[at] for at in pair] for name, c in given if c is not None}
        return configured(Paired if arguments["paired"] else TwoSample, arguments | own)

    first = design(pairs[0])
    joint = _joint_law(first, whole.pool, pairs) if adjust == "westfall-young" else None

    def identity() -> tuple[Any, ...]:
        pool = whole.pool
        data = pool and (pool.values, pool.layout.sizes, pool.layout.strata, pool.events)
        return "pairwise", *first.options.identity(), pairs, data

    results = []
    kinds: dict[str, str] = {}  # One warning of each kind, by its first words.
    with bar_shown(arguments["execution"]), Runner(arguments["execution"], identity) as runner:
        for name, pair in zip(names, pairs, strict=True):
            with collected_warnings() as messages:
                try:
                    results.append(
                        conclude(design(pair).trial([samples[at] for at in pair]), runner)
                    )
                except ValueError as error:
                    error.args = (f"In {name}: {error}",)
                    raise
            kinds |= {
                text[:30]: f"In {name}: {text}" for text in messages if text[:30] not in kinds
            }
        adjustment = _adjustment(results, adjust, joint, first, runner) if adjust else {}
    for message in kinds.values():
        warn(message)
    found = next((r._description for r in results if r._basis), results[0]._description)
    estimands = {result._description.estimand for result in results if result._basis} - {None}
    about = replace(
        found,
        labels=labels,
        estimand=found.estimand if len(estimands) < 2 else "ratio of scales",
        notes=whole.notes,
        missing=whole.missing,
        chances=None,
        draws=None,
    )
    members = {"names": names, "_description": about, "_pairs": pairs, "_groups": whole.pool}
    return gathered(results, **members, **adjustment)


def pairs_among(labels: tuple[str, ...], control: Any) -> Pairs:
    if control is None:
        return tuple(combinations(range(len(labels)), 2))
    if str(control) in labels:
        place = labels.index(str(control))
    elif isinstance(control, Integral) and 0 <= int(control) < len(labels):
        place = int(control)
    else:
        hint = suggestion(str(control), labels) or f" The groups are {list(labels)}."
        raise ValueError(f"control is {control!r}, which is not one of the groups.{hint}")
    return tuple((other, place) for other in range(len(labels)) if other != place)


def _all_groups(samples: list[Sample], arguments: dict[str, Any]) -> Trial:
    """The groups as independent samples, which also checks their flags and strata."""
    is_paired = arguments["paired"]
    if is_paired and (arguments["events"] is not None or arguments["strata"] is not None):
        raise ValueError("events and strata do not apply to paired tests; leave them out.")
    if is_paired and len(set(map(len, samples))) > 1:
        sizes = ", ".join(f"{len(sample):,}" for sample in samples)
        raise ValueError(f"Paired tests need samples of one length, but they have {sizes} values.")
    statistic = "wilcoxon" if arguments["events"] is None else "logrank"
    plain = {"statistic": statistic, "alternative": "two-sided", "ties": None}
    with collected_warnings():  # The pairs give them.
        trial = configured(KSample, arguments | plain).trial(samples)
    if is_paired and trial.pool and not any(trial.missing or ()):
        layout = Layout.of_blocks(len(samples[0]), len(samples))
        return replace(trial, pool=replace(trial.pool, layout=layout))
    return trial


def _joint_law(design: Design, pool: Pool | None, pairs: Pairs) -> Any:
    from exactperm.engines.westfall_young.max_t import PairsOfGroups
    from exactperm.statistics.standardised import TWO_SAMPLE_NAMES, PairedZ, TwoSampleZ

    options, entry, lacks = design.options, design.options.entry, None
    if entry.function or not (design.matched or entry.name in TWO_SAMPLE_NAMES):
        lacks = "takes only the rank scores and 'mean'"
    elif options.method == "asymptotic" or options.tie_rule == "risk-set":
        lacks = "takes neither method='asymptotic' nor ties='risk-set'"
    elif pool is None or (design.matched and pool.layout.strata is None):
        lacks = "needs the missing values left out, and for pairs their whole rows"
    elif not design.matched and pool.layout.strata is not None:
        lacks = "does not take strata"
    if lacks or pool is None:
        raise ValueError(f"For pairwise tests, adjust='westfall-young' {lacks}; use 'holm'.")
    with collected_warnings():
        values = pool.fixed.values if entry.numeric else pool.ranking.levels
    zeros = design.zeros if isinstance(design, Paired) else "drop"
    z = PairedZ(entry.name, zeros) if design.matched else TwoSampleZ(entry.name, options.tie_rule)
    return PairsOfGroups(
        values, pool.layout, pairs, z, options.side, f"{entry.name} {zeros}", entry.name == "mean"
    )


def _adjustment(
    results: list[Result], adjust: Adjust, joint: Any, design: Design, runner: Runner
) -> dict[str, Any]:
    pvalues: Floats = np.array([result.pvalue for result in results])
    guarantees, draws = [result.guarantee for result in results], None
    adjusted = (multiplicity.benjamini_hochberg if adjust == "fdr" else multiplicity.holm)(pvalues)
    if joint:
        from exactperm.engines.westfall_young.max_t import step_down

        request = design.options.request
        request = replace(request, method="auto") if request.method == "adaptive" else request
        shares, source = step_down(joint, replace(request, rng=seed_for_auto(request)), runner)
        if draws := getattr(source, "draws", None):
            guarantees.append("sampled")
            # A sample says nothing below its floor, where Holm's value is the better bound.
            shares = np.where(shares <= 1 / source.size, np.minimum(shares, adjusted), shares)
            if design.options.method == "auto":
                warn(
                    "All the arrangements are beyond a few seconds' work, so the Westfall-Young "
                    f"adjustment sampled {draws:,}. Use method='exact' to insist on them all."
                )
        adjusted = np.maximum(shares, pvalues)
    adjusted.setflags(write=False)
    return {
        "adjust": adjust,
        "pvalue_adjusted": adjusted,
        "adjust_guarantee": weakest(guarantees),
        "adjust_draws": draws,
    }
