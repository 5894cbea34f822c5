"""From a table to a test: the road that Python and the command line share."""

import inspect
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from importlib import import_module
from typing import Any, Literal

import numpy as np

from exactperm.designs import catalogue
from exactperm.designs.docstrings import documented
from exactperm.engines.planner import Method
from exactperm.errors import COLLECTED, check_choice, warn
from exactperm.execution.settings import Execution
from exactperm.inference.options import Adjust, Alternative, NanPolicy, TwoSided
from exactperm.io.reading import DataFile, Samples, Selection, Study, read_samples
from exactperm.results.result import Result
from exactperm.samples.intake import as_sample
from exactperm.statistics.entry import TREND, Entry
from exactperm.statistics.pool import Ties, Zeros

Statistic = str | Callable[..., Any]

_STUDIES = {"paired": Study.PAIRS, "blocks": Study.BLOCKS}
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_FLAG = re.compile(
    # Users' own text, which messages quote, is matched first so that it is left as it is.
    rf"(?<![\w=]){_QUOTED}|--(?P<name>[a-z][a-z-]*)(?P<values>"
    r"(?:(?<=skip-rows)|(?<=skip-footer)) \d+"
    rf"|(?<=missing)(?: (?:{_QUOTED}|-?\d+(?:\.\d+)?))+"
    r"|(?:(?<=nan-policy)|(?<=statistic)) [a-z-]+"
    r"|(?:(?<=decimal)|(?<=delimiter)|(?<=encoding)) (?:point|comma|tab|cp1252)\b"
    rf"|(?<=Use --weights) (?:{_QUOTED}|[\w.]+)(?= if)"
    rf"|(?<=se --groups)(?: (?:{_QUOTED}|[\w.]+))+?(?= to pool))?(?P<colon>:)?"
)
_SWITCHES = {
    "header": "header=True",
    "no-header": "header=False",
    "no-weights": "weights=False",
    "transpose": "transpose=True",
    "columns": "value=[...]",
}


@documented
def compare(
    data: Any,
    value: Any,
    group: Any = None,
    *,
    groups: Iterable[Any] | None = None,
    pair: Any = None,
    block: Any = None,
    event: Any = None,
    strata: Any = None,
    weights: Any = None,
    levels: Iterable[Any] | None = None,
    statistic: Statistic | None = None,
    event_value: Any = None,
    zeros: Zeros = "drop",
    mu: Any = 0,
    alternative: Alternative = "two-sided",
    two_sided: TwoSided = "doubled",
    ties: Ties | None = None,
    method: Method = "auto",
    rtol: float = 1e-3,
    n_resamples: int = 99_999,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
    digits: int | None = None,
    adjust: Adjust | None = None,
    execution: Execution | None = None,
    missing: Any = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal["point", "comma", ".", ","] | None = None,
    header: bool | None = None,
    skip_rows: int = 0,
    skip_footer: int | None = None,
    transpose: bool | None = None,
) -> Result:
    """Permutation test of the groups in a table.

    The table and the keywords choose the design. Two groups give `two_sample`, and more give
    `k_sample`; with `pair` the test is `paired`, and with `block` it is `blocks`. The result is
    what that function returns, and its report says how the table was read.

    The null hypothesis is that a row's group has no bearing on its value, so that the group labels
    could be dealt out afresh: among all the rows, or within each pair, block or stratum. The
    alternative "less" is that the first group is smaller, less spread out or shorter-lived; for a
    trend, "greater" is that the values rise from the first group to the last.

    Parameters
    ----------
    data
        A pandas, Polars or Arrow table, a mapping of columns, or the path of any file that the
        command line reads.
    value
        The column of measurements. A list of columns gives a test for each; without `group`, it
        gives one test, with each column as a sample.
    group
        The column that says which group each row is in. It may be left out where only one column
        could be meant.
    groups
        The groups to use, in order. Without it, an ordered categorical gives its own order, a test
        of trend goes by the numbers in the labels, and otherwise groups come as they first appear.
    pair, block
        The column that says which rows go together. Rows are matched by this label, never by their
        order.
    event
        For censored times, the column of flags: 1 or true for an event.
    strata
        A column of labels. Values trade places only within a stratum.
    weights
        A column of whole numbers that say how many observations each row stands for. `False` says
        that each row is one, whatever the other columns look like.
    levels
        The answers in `value`, from lowest to highest, where those are words. The usual scales of
        agreement, frequency and satisfaction are known without it.
    statistic
        A name or a function, as the design's own function takes it. The default is "wilcoxon"
        (which for more than two groups is Kruskal-Wallis), "logrank" with `event`, and "friedman"
        with `block`.
    event_value
        The flag that marks an event, where that is not evident. Every other flag is censored.
    zeros
        For pairs: whether "wilcoxon" drops zero differences before ranking, or after it ("pratt").
    mu
        For two groups: the shift of the first against the second under the null hypothesis.
    nan_policy
        Whether a missing value, label or partner is an error, is left out, or makes the result NaN.
        A pair or a block is left out whole.
    {options}
    missing
        A value that stands for a missing one, such as -999, or a list of them.
    sheet, encoding, delimiter, decimal, header, skip_rows, skip_footer, transpose
        How a file is written, as the command line's flags of these names say it. Each is found from
        the file unless it is given.

    {outcome}

    See Also
    --------
    two_sample, paired, k_sample, blocks : The same tests, on samples.

    Notes
    -----
    A message about a frame counts its rows from 0, by position; one about a file counts as an
    editor does. A frame's labels are taken as they are, so "aa" and "AA" are two groups, and only
    its nulls are missing. In a text file or a workbook, labels ignore case, and "NA" is missing.

    Cells such as "<0.5", "6+", "4:05" and "4 - Agree" are read as the manual's page on files says.

    References
    ----------
    Student (1908). The probable error of a mean. Biometrika 6(1), 1-25.

    Examples
    --------
    Hours of sleep that ten patients gained under two drugs (Student, 1908):

    >>> import exactperm as ep
    >>> sleep = {
    ...     "patient": [*range(10), *range(10)],
    ...     "drug": ["A"] * 10 + ["B"] * 10,
    ...     "gain": [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    ...     + [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4],
    ... }
    >>> result = ep.compare(sleep, "gain", "drug", pair="patient")
    >>> result.pvalue, result.guarantee
    (0.00390625, 'exact')

    Nine patients slept longer under B and one as long, so the p-value is 2/2⁹.
    """
    check_choice("nan_policy", nan_policy, ("raise", "omit", "propagate"))
    is_file = isinstance(data, str | os.PathLike)
    written: dict[str, Any] = {
        "sheet": None if sheet is None else str(sheet),
        "encoding": encoding,
        "delimiter": delimiter,
        "header": header,
        "skip_rows": skip_rows or None,
        "skip_footer": skip_footer,
        "transpose": transpose,
    }
    written = {name: setting for name, setting in written.items() if setting is not None}
    if written and not is_file:
        raise ValueError(f"{next(iter(written))} is for files, and data is not a file's path.")
    if pair is not None and block is not None:
        raise ValueError("Give pair or block, but not both.")
    if value is None or (_is_list(value) and not len(value)):
        raise ValueError("value must name a column, or several.")
    is_wide = _is_list(value) and group is None and len(value) > 1
    selection = Selection(
        columns=_names(value) if is_wide else (),
        values=() if is_wide else _names(value),
        group=_name(group, "group"),
        groups=_labels(groups, "groups"),
        events=_names(event),
        event_value=_name(event_value, "event_value"),
        strata=_names(strata),
        block=_name(block if pair is None else pair, "block" if pair is None else "pair"),
        weights=None if weights is False else _name(weights, "weights"),
        unweighted=weights is False,
        levels=_labels(levels, "levels"),
    )
    matched = "paired" if pair is not None else "blocks" if block is not None else None

    def read() -> Samples:
        source = DataFile(
            os.fsdecode(data) if is_file else "",
            decimal=decimal,
            missing=_names(missing),
            refuse_missing=nan_policy == "raise",
            **written,
        )
        return read_groups(source, selection, statistic, matched, None if is_file else data)

    samples = _in_keywords(read)
    if nan_policy == "propagate" and samples.incomplete and samples.names is None:
        first = np.arange(len(samples.values[0])) == 0
        lacking: Any = replace(as_sample(samples.arguments()[0], "x"), missing=first)
        values = (lacking, *samples.arguments()[1:])
        samples = replace(samples, values=values, categories=(), notes=())
    design, statistic = design_for(statistic, selection, matched, len(samples.values))
    result = run_design(
        design,
        samples,
        statistic=statistic,
        mu=None if isinstance(mu, int | float) and mu == 0 else mu,
        zeros=None if zeros == "drop" else zeros,
        alternative=alternative,
        two_sided=two_sided,
        ties=ties,
        method=method,
        rtol=rtol,
        n_resamples=n_resamples,
        rng=rng,
        nan_policy=nan_policy,
        digits=digits,
        adjust=adjust,
        execution=execution,
    )
    return described(result, samples)


def design_for(
    statistic: Statistic | None, selection: Selection, matched: str | None, count: int | None = None
) -> tuple[str, Statistic]:
    """The design for `count` groups, or for any number, and its statistic.

    `matched` is "paired" or "blocks", if the rows are.
    """
    if statistic is None:
        statistic = "friedman" if matched == "blocks" else "wilcoxon"
        statistic = "logrank" if selection.events else statistic
    designs = ["two_sample", "k_sample"] if count in (2, None) else ["k_sample"]
    if matched:
        designs = ["blocks", "paired"] if matched == "blocks" and count in (2, None) else [matched]
    for design in designs[1:] if not _has(designs[0], statistic) else ():
        if _has(design, statistic):
            return design, statistic
    if (
        designs == ["k_sample"]
        and not _has("k_sample", statistic)
        and _has("two_sample", statistic)
    ):
        raise ValueError(
            f"The statistic {statistic!r} compares two groups, but there are {count:,}. "
            "Choose two of the groups, or another statistic."
        )
    catalogue.find(statistic, designs[0])
    return designs[0], statistic


def read_groups(
    source: DataFile,
    selection: Selection,
    statistic: Statistic | None,
    matched: str | None,
    frame: Any = None,
) -> Samples:
    """The samples of whichever design the table turns out to have."""
    design, statistic = design_for(statistic, selection, matched)
    selection = replace(
        with_needs(selection, catalogue.find(statistic, design)), declared_order=True
    )
    return read_samples(source, selection, _STUDIES.get(matched or "", Study.K_SAMPLES), frame)


def with_needs(selection: Selection, entry: Entry) -> Selection:
    """The selection, with what the reader must know of the statistic."""
    entries = catalogue.design_named(entry.design).entries
    by_order = next((other.name for other in entries if not other.numeric), "")
    return replace(
        selection,
        trend=entry.words == TREND,
        censored=entry.censored,
        may_censor=any(other.censored for other in entries),
        numeric=(entry.name, by_order) if entry.numeric else None,
    )


def run_design(design: str, samples: Samples, **options: Any) -> Result:
    """Call the design's public function. An option that is `None` is left at its default."""
    function = getattr(import_module(f"exactperm.designs.{design}"), design)
    options |= {"events": samples.events, "strata": samples.strata}
    options = {name: option for name, option in options.items() if option is not None}
    if strays := sorted(set(options) - set(inspect.signature(function).parameters)):
        raise ValueError(f"Leave out the option {strays[0]}, which is not for {design}.")
    arguments = samples.arguments()
    if samples.names is not None and not any(samples.categories):
        from exactperm.multitest.matrix import Named

        arguments = tuple(Named(values, samples.names) for values in samples.values)
    if design in ("k_sample", "blocks"):
        arguments = (dict(zip(samples.labels, arguments, strict=True)),)
    result: Result = function(*arguments, **options)
    return result


def described(result: Result, samples: Samples) -> Result:
    """The result, with the samples' labels and how they were read."""
    notes = (*samples.notes, *result._description.notes)
    about = replace(
        result._description, labels=samples.labels, notes=notes, measured=samples.measured
    )
    if samples.missing:
        about = replace(about, missing=samples.missing)
    return replace(result, _description=about)


def _has(design: str, statistic: Statistic) -> bool:
    try:
        return bool(catalogue.find(statistic, design))
    except ValueError:
        return False


def _is_list(given: Any) -> bool:
    """A frame's own column is no list of names, but its `columns` are."""
    return isinstance(given, list | tuple | np.ndarray) or type(given).__name__.endswith("Index")


def _names(given: Any) -> tuple[str, ...]:
    if given is None:
        return ()
    return tuple(str(_name(name, "A column")) for name in (given if _is_list(given) else [given]))


def _name(given: Any, argument: str) -> str | None:
    if isinstance(given, Iterable) and not isinstance(given, str):
        raise TypeError(f"{argument} must be given by its name, not as a {type(given).__name__}.")
    return None if given is None else str(given)


def _labels(given: Iterable[Any] | None, argument: str) -> tuple[str, ...]:
    if isinstance(given, str | set) or not isinstance(given, Iterable | None):
        raise TypeError(f"{argument} must be a list of labels in order, not {given!r}.")
    return () if given is None else tuple(map(str, given))


def _in_keywords(read: Callable[[], Samples]) -> Samples:
    """The reader names flags; these errors, warnings and notes will name keywords."""
    warnings: list[str] = []
    token = COLLECTED.set(warnings)
    try:
        samples = read()
    except ValueError as error:
        raise type(error)(_with_keywords(str(error))) from None
    finally:
        COLLECTED.reset(token)
    for message in warnings:
        warn(_with_keywords(message))
    return replace(samples, notes=tuple(map(_with_keywords, samples.notes)))


def _with_keywords(message: str) -> str:
    return _FLAG.sub(_as_keyword, message)


def _as_keyword(match: re.Match[str]) -> str:
    if not (flag := match["name"]):
        return match[0]
    keyword, colon = flag.replace("-", "_"), match["colon"] or ""
    if colon and not match["values"]:
        return f"{'value' if flag == 'columns' else keyword}:"
    is_number = re.compile(r"-?\d+(?:\.\d+)?").fullmatch
    values = re.findall(rf"{_QUOTED}|\S+", match["values"] or "")
    values = [v if v[0] in "'\"" or is_number(v) else repr(v) for v in values]
    given = f"[{', '.join(values)}]" if values[1:] else "".join(values)
    return _SWITCHES.get(flag, f"{keyword}={given}") + colon
