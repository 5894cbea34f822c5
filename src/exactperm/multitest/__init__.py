"""Many tests in one call: check the tables, test the columns, adjust, wrap."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from exactperm.engines.probability import weakest
from exactperm.engines.resampling.monte_carlo import seed_from
from exactperm.errors import check_choice, warn
from exactperm.execution.progress import bar_shown
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.inference import multiplicity
from exactperm.inference.design import Design, Trial
from exactperm.inference.options import Adjust, whole_number
from exactperm.multitest import batched, k_samples, per_column, rank_sums
from exactperm.multitest.family import NUMBERS, Answers, Family
from exactperm.multitest.matrix import Matrix, as_matrix
from exactperm.multitest.rank_sums import Pooling
from exactperm.results.conclude import conclude
from exactperm.results.description import Description
from exactperm.results.many import many_result
from exactperm.results.result import Result
from exactperm.samples.intake import as_sample, is_table

# Fewer tests are done one by one, with the strongest guarantee and no wait for a compiler.
LEAST_TESTS = 256


def run_many(
    test: Design,
    given: Mapping[str, Any],
    axis: int,
    adjust: Adjust | None,
    labels: Sequence[str] | None = None,
) -> Result:
    """`given` has each sample or table under the name by which errors call it."""
    check_adjust(test, adjust)
    dimensions = 2 if any(map(is_table, given.values())) else 1
    if not -dimensions <= whole_number("axis", axis) < dimensions:
        allowed = "0 or 1 for tables" if dimensions == 2 else "0 for samples of one dimension"
        raise ValueError(f"axis must be {allowed}, not {axis}.")
    named = dict(zip(given, labels or (), strict=False))
    if dimensions == 1:
        samples = [as_sample(data, name) for name, data in given.items()]
        samples = [replace(each, label=named.get(each.name, each.label)) for each in samples]
        result = conclude(test.trial(samples))
        return replace(result, pvalue_adjusted=result.pvalue)
    for name, data in given.items():
        if not is_table(data):
            all_of = "x and y must both be tables, or neither"
            all_of = "The samples must all be tables, or none" if labels else all_of
            raise ValueError(f"{all_of}; {name} is not one.")
    tables = [
        replace(as_matrix(given[name], name, axis % 2), label=named.get(name)) for name in given
    ]
    family = Family(test, tuple(tables))
    for table in tables[1:]:
        _check_match(tables[0], table, family.is_paired)
    return run_families([family], Pooling(family.tables), adjust)[0]


def run_families(
    families: Sequence[Family], pooling: Pooling, adjust: Adjust | None
) -> list[Result]:
    """The families are one test on the groups of `pooling`."""
    execution, results = families[0].options.execution, []
    with bar_shown(execution), Runner(execution, lambda: _identity(families[0], pooling)) as runner:
        families = _portable(families, runner)
        unfinished = [Answers(family) for family in families]
        is_many = len(families) * families[0].count >= LEAST_TESTS
        # A checkpoint of the first release holds the work of the other roads.
        is_ranked = is_many and not runner.plain_sampling
        is_ranked = is_ranked and rank_sums.fill_in(families[0], pooling, unfinished, runner)
        warned: set[str] = set()
        for family in families:
            answers = unfinished.pop(0)
            about = _test_the_rest(family, answers, runner, is_many and not is_ranked, is_ranked)
            _warn_once(family, answers, warned)
            adjustment = _adjustment(family, answers, adjust, runner) if adjust else {}
            results.append(_wrap(family, answers, about, adjustment))
    return results


def check_adjust(test: Design, adjust: Adjust | None) -> None:
    if adjust is not None:
        check_choice("adjust", adjust, get_args(Adjust))
    if adjust == "westfall-young" and test.options.method == "asymptotic":
        raise ValueError("adjust='westfall-young' permutes, so method cannot be 'asymptotic'.")


def _check_match(x: Matrix, y: Matrix, is_paired: bool) -> None:
    if x.count != y.count:
        raise ValueError(
            f"{x.argument} holds {x.count:,} samples and {y.argument} holds {y.count:,}, but each "
            "test needs one of each. With axis=0 a sample is a column, and with axis=1 a row."
        )
    if is_paired and x.length != y.length:
        raise ValueError(
            f"Pairs need x and y of the same length, but x has {x.length:,} values a sample and y "
            f"has {y.length:,}. For independent samples, use the two-sample test."
        )
    if x.names and y.names and x.names != y.names and not set(x.names).isdisjoint(y.names):
        one, other = next(pair for pair in zip(x.names, y.names, strict=True) if pair[0] != pair[1])
        raise ValueError(
            f"{x.argument} has {one!r} where {y.argument} has {other!r}. Give them the same "
            "columns in the same order, or pass arrays to match them by position."
        )


def _identity(family: Family, pooling: Pooling) -> tuple[Any, ...]:
    options, test = family.options, family.design
    seed = int(options.rng) if isinstance(options.rng, int | np.integer) else options.rng is None
    settings = options.nan_policy, options.digits, float(options.rtol), seed
    extras: list[Any] = [
        None if pair is None else [list(map(str, column)) for column in pair]
        for pair in (getattr(test, name, None) for name in ("events", "strata"))
    ]
    # Any column that has data shows the user's function.
    bases = map(family.basis, range(family.count) if options.entry.function else ())
    function = next((basis.evaluated.problem.measure.identity() for basis in bases if basis), None)
    tables = pooling.identity()
    # Arguments that came after the first release count only where they are given.
    later = test.changed_arguments() - {"events", "strata", "zeros"} - set(vars(options))
    extras += [[name, repr(getattr(test, name))] for name in sorted(later)]
    return *options.identity(), *settings, getattr(test, "zeros", None), extras, function, tables


def _portable(families: Sequence[Family], runner: Runner) -> list[Family]:
    """Without what belongs to this call, and with one seed for all the columns."""
    options, rng = families[0].options, families[0].options.rng
    if not isinstance(rng, int | np.integer) and (
        rng is not None or options.method in ("monte-carlo", "adaptive")
    ):
        rng = runner.remember("seed of the columns", seed_from(rng))
    execution = Execution(runner.execution.workers, max_memory=runner.max_memory)
    return [family.with_options(rng=rng, execution=execution) for family in families]


def _test_the_rest(
    family: Family, answers: Answers, runner: Runner, may_batch: bool, is_ranked: bool
) -> Description:
    """Fill in the columns that are left, and say what the tests were."""
    originals: dict[int, int] = {}
    if may_batch and family.design.name != "k_sample":
        originals = batched.count_in_batches(family, answers, runner)
    elif may_batch and not runner.plain_sampling:
        originals = k_samples.count_by_ties(family, answers, runner)
    filled, is_left = np.flatnonzero(answers.is_filled), ~answers.is_filled
    is_left[list(originals)] = False
    if len(filled) and not is_ranked:  # One is tested again by itself, for its description.
        is_left[filled[0]] = True
    columns = np.flatnonzero(is_left).tolist()
    rows = per_column.rows_of(family, columns, runner)
    for column, row in zip(columns, rows, strict=True):
        answers.put(column, row)
        answers.warnings[column] = row["warnings"]
    answers.copy(list(originals), list(originals.values()))
    found: dict[str, Any] = {
        name: next((row[name] for row in rows if row[name]), None) for name in per_column.ABOUT
    }
    sampled = {(row["engine"], row["draws"]) for row in rows if row["guarantee"] == "sampled"}
    if sampled != {("sampling", found["draws"])}:  # No one number describes them all.
        found["draws"] = None
    if len(filled) and is_ranked:
        found |= {"law": "normal", "estimand": family.design.estimators["wilcoxon"].name}
    return Description.of(Trial(family.design, None, (), family.labels), **found)


def _warn_once(family: Family, answers: Answers, warned: set[str]) -> None:
    """One warning of each kind not yet `warned` of. A kind's differ only in their numbers."""
    kinds: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for column, messages in answers.warnings.items():
        for message in messages:
            kinds[re.sub(r"-?\d[\d.,e+-]*", "", message)].setdefault(column, message)
    for kind, found in kinds.items():
        if kind not in warned:
            warned.add(kind)
            first, others = min(found), len(found) - 1
            more = f" and {others:,} more" if others else ""
            warn(f"In column {family.key(first)!r}{more}: {found[first]}")


def _adjustment(family: Family, answers: Answers, adjust: Adjust, runner: Runner) -> dict[str, Any]:
    pvalues, draws = answers.arrays["pvalue"], None
    guarantees = set(answers.arrays["guarantee"])
    if adjust == "westfall-young":
        from exactperm.multitest.westfall_young import step_down

        adjusted, source = step_down(family, pvalues, runner)
        draws = getattr(source, "draws", None)
    else:
        rule = multiplicity.holm if adjust == "holm" else multiplicity.benjamini_hochberg
        adjusted = rule(pvalues)
    if draws:
        guarantees.add("sampled")
        if family.options.method == "auto":
            warn(
                f"All the arrangements are beyond a few seconds' work, so the Westfall-Young "
                f"adjustment sampled {draws:,}. Use method='exact' to insist on them all."
            )
    return {
        "adjust": adjust,
        "pvalue_adjusted": adjusted,
        "adjust_guarantee": weakest(guarantees),
        "adjust_draws": draws,
    }


def _wrap(
    family: Family, answers: Answers, about: Description, adjustment: dict[str, Any]
) -> Result:
    arrays, options = answers.arrays, family.options
    fields: dict[str, Any] = {name: arrays[name] for name in NUMBERS}
    bounds = fields.pop("low"), fields.pop("high")
    for name in ("z", "pvalue_asymptotic"):
        if np.isnan(fields[name]).all() and not np.isnan(fields["pvalue"]).all():
            fields[name] = None
    return many_result(
        **fields,
        **adjustment,
        guarantee=arrays["guarantee"].astype(str),
        engine=arrays["engine"].astype(str),
        bounds=bounds,
        count=arrays["count"],
        sizes=tuple(row.copy() for row in answers.sizes),
        ties=options.tie_rule,
        alternative=options.alternative,
        two_sided=options.two_sided,
        names=family.names,
        _description=about,
        _totals=arrays["total"],
        _columns=family,
    )
