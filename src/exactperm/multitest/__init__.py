"""Many tests in one call: check the tables, test the columns, adjust, wrap."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from exactperm.arrays import Array
from exactperm.engines.probability import weakest
from exactperm.engines.resampling.monte_carlo import seed_from
from exactperm.errors import check_choice, warn
from exactperm.execution.progress import bar_shown
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.inference import multiplicity
from exactperm.inference.design import Design, Trial
from exactperm.inference.options import Adjust, whole_number
from exactperm.multitest import per_column
from exactperm.multitest.batched import count_in_batches
from exactperm.multitest.family import NUMBERS, Answers, Family
from exactperm.multitest.matrix import as_matrix
from exactperm.multitest.per_column import Row
from exactperm.results.conclude import conclude
from exactperm.results.description import Description
from exactperm.results.many import many_result
from exactperm.results.result import Result
from exactperm.samples.intake import as_sample, is_table


def run_many(test: Design, given: Mapping[str, Any], axis: int, adjust: Adjust | None) -> Result:
    if adjust is not None:
        check_choice("adjust", adjust, get_args(Adjust))
    if adjust == "westfall-young" and test.options.method == "asymptotic":
        raise ValueError("adjust='westfall-young' permutes, so method cannot be 'asymptotic'.")
    dimensions = 2 if any(map(is_table, given.values())) else 1
    if not -dimensions <= whole_number("axis", axis) < dimensions:
        allowed = "0 or 1 for tables" if dimensions == 2 else "0 for samples of one dimension"
        raise ValueError(f"axis must be {allowed}, not {axis}.")
    if dimensions == 1:
        result = conclude(test.trial([as_sample(data, name) for name, data in given.items()]))
        return replace(result, pvalue_adjusted=result.pvalue)
    family = Family(test, tuple(as_matrix(data, name, axis % 2) for name, data in given.items()))
    _check_match(family)
    execution = test.options.execution
    with bar_shown(execution), Runner(execution, lambda: _identity(family)) as runner:
        family = _portable(family, runner)
        sheet, rows = _test_columns(family, runner)
        _warn_once(family, rows)
        adjustment = _adjustment(family, sheet, adjust, runner) if adjust else {}
    return _wrap(family, sheet, _describe(family, list(rows.values())), adjustment)


def _check_match(family: Family) -> None:
    x, y = family.tables[0], family.tables[-1]
    if x.count != y.count:
        raise ValueError(
            f"x holds {x.count:,} samples and y holds {y.count:,}, but each test needs one of "
            "each. With axis=0 a sample is a column, and with axis=1 a row."
        )
    if family.is_paired and x.length != y.length:
        raise ValueError(
            f"Pairs need x and y of the same length, but x has {x.length:,} values a sample and y "
            f"has {y.length:,}. For independent samples, use the two-sample test."
        )
    if x.names and y.names and x.names != y.names and not set(x.names).isdisjoint(y.names):
        one, other = next(pair for pair in zip(x.names, y.names, strict=True) if pair[0] != pair[1])
        raise ValueError(
            f"x has {one!r} where y has {other!r}. Give them the same columns in the same order, "
            "or pass arrays to match them by position."
        )


def _identity(family: Family) -> tuple[Any, ...]:
    options, test = family.options, family.design
    seed = int(options.rng) if isinstance(options.rng, int | np.integer) else options.rng is None
    settings = options.nan_policy, options.digits, float(options.rtol), seed
    extras = [
        None if pair is None else [list(map(str, column)) for column in pair]
        for pair in (getattr(test, name, None) for name in ("events", "strata"))
    ]
    # Any column that has data shows the user's function.
    bases = map(family.basis, range(family.count) if options.entry.function else ())
    function = next((basis.evaluated.problem.measure.identity() for basis in bases if basis), None)
    tables = [table.identity() for table in family.tables]
    return *options.identity(), *settings, getattr(test, "zeros", None), extras, function, tables


def _portable(family: Family, runner: Runner) -> Family:
    """The family without what belongs to this call, and with one seed for all the columns."""
    options, rng = family.options, family.options.rng
    if not isinstance(rng, int | np.integer) and (
        rng is not None or options.method == "monte-carlo"
    ):
        rng = runner.remember("seed of the columns", seed_from(rng))
    execution = Execution(runner.execution.workers, max_memory=runner.max_memory)
    return family.with_options(rng=rng, execution=execution)


def _test_columns(family: Family, runner: Runner) -> tuple[Answers, dict[int, Row]]:
    """The answers, and the full rows of the columns that were tested one by one."""
    sheet = Answers(family.count)
    counted, originals = count_in_batches(family, sheet, runner)
    # One counted column is tested again by itself, for its description.
    skipped = set(counted[1:])
    columns = [at for at, first in enumerate(originals) if at == first and at not in skipped]
    rows = dict(zip(columns, per_column.rows_of(family, columns, runner), strict=True))
    for column, row in rows.items():
        sheet.put(column, row)
    copies = [at for at, first in enumerate(originals) if at != first]
    sheet.copy(copies, [originals[at] for at in copies])
    return sheet, rows | {at: rows[originals[at]] for at in copies}


def _warn_once(family: Family, rows: dict[int, Row]) -> None:
    """One warning of each kind. Those of one kind differ only in their numbers."""
    kinds: defaultdict[str, dict[int, str]] = defaultdict(dict)
    for column, row in rows.items():
        for message in row["warnings"]:
            kinds[re.sub(r"-?\d[\d.,e+-]*", "", message)].setdefault(column, message)
    for messages in kinds.values():
        first, others = min(messages), len(messages) - 1
        more = f" and {others:,} more" if others else ""
        warn(f"In column {family.key(first)!r}{more}: {messages[first]}")


def _adjustment(family: Family, sheet: Answers, adjust: Adjust, runner: Runner) -> dict[str, Any]:
    pvalues, draws = sheet.arrays["pvalue"], None
    guarantees = set(sheet.arrays["guarantee"])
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


def _describe(family: Family, rows: list[Row]) -> Description:
    found: dict[str, Any] = {
        name: next((row[name] for row in rows if row[name]), None) for name in per_column.ABOUT
    }
    labels = tuple(table.argument for table in family.tables)
    return Description.of(Trial(family.design, None, (), labels), **found)


def _wrap(family: Family, sheet: Answers, about: Description, adjustment: dict[str, Any]) -> Result:
    arrays, options = sheet.arrays, family.options
    fields: dict[str, Any] = {name: arrays[name] for name in NUMBERS}
    bounds = fields.pop("low"), fields.pop("high")
    for name in ("z", "pvalue_asymptotic"):
        if np.isnan(fields[name]).all() and not np.isnan(fields["pvalue"]).all():
            fields[name] = None
    sizes: list[Array] = [arrays[name].astype(np.int64) for name in ("first_size", "second_size")]
    return many_result(
        **fields,
        **adjustment,
        guarantee=arrays["guarantee"].astype(str),
        engine=arrays["engine"].astype(str),
        bounds=bounds,
        count=arrays["count"],
        sizes=tuple(sizes[:1] if family.is_paired else sizes),
        ties=options.tie_rule,
        alternative=options.alternative,
        two_sided=options.two_sided,
        names=family.names,
        _description=about,
        _totals=arrays["total"],
        _columns=family,
    )
