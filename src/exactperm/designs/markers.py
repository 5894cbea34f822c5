"""Every group of a matrix's rows against the rest, in every column."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from exactperm.arrays import Ints
from exactperm.designs.catalogue import configured
from exactperm.designs.docstrings import documented
from exactperm.designs.two_sample import TwoSample
from exactperm.engines.planner import Method
from exactperm.errors import suggestion
from exactperm.execution.settings import Execution
from exactperm.inference.options import Adjust, Alternative, NanPolicy, TwoSided
from exactperm.multitest import check_adjust, run_families
from exactperm.multitest.family import Family
from exactperm.multitest.matrix import as_matrix
from exactperm.multitest.rank_sums import Pooling
from exactperm.results.markers import Markers
from exactperm.samples.intake import as_labels, frame_columns, is_missing, is_table
from exactperm.statistics.pool import Ties


@documented
def markers(
    matrix: Any,
    labels: Any,
    statistic: str | Callable[..., Any] = "wilcoxon",
    *,
    reference: Any = None,
    alternative: Alternative = "two-sided",
    two_sided: TwoSided = "doubled",
    ties: Ties | None = None,
    method: Method = "auto",
    rtol: float = 1e-3,
    n_resamples: int = 99_999,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
    digits: int | None = None,
    adjust: Adjust | None = "fdr",
    execution: Execution | None = None,
) -> Markers:
    """Test each group of rows against the rest in every column, as in a search for marker genes.

    The null hypothesis of one test is that, in that column, the group's values and the others'
    come from one distribution. The alternative "greater" is that the group's are larger.

    Parameters
    ----------
    matrix
        A row for each observation and a column for each variable: an array, a SciPy sparse matrix,
        which stays sparse, a data frame, or an AnnData, whose `X` is tested under its `var_names`.
    labels
        Each row's group, matched by position. For an AnnData it may name a column of `obs`, and
        for a frame one of its own columns, which is then not tested. A row without a label is an
        error unless `nan_policy` is "omit".
    statistic
        Any statistic of `two_sample`. With "wilcoxon" each column is sorted once for all groups.
    reference
        A label. Each other group is then tested against this one alone, not against the rest.
    adjust
        The correction for the number of columns, made within each group: Benjamini and Hochberg's
        ("fdr"), Holm's, Westfall and Young's, or `None`.
    {options}

    Returns
    -------
    Mapping
        From each label to its `Result`, whose fields are arrays with an entry for each column. The
        labels come in a categorical's own order, or else sorted. `to_frame()` stacks the results.

    Raises
    ------
    ValueError, TypeError
        For bad input. The message names the argument and the remedy.
    TooLargeError
        Where `method` is "exact" or "enumerate" and a test is beyond the memory or time at hand.

    Notes
    -----
    The tests take the rows as exchangeable, and the groups as given. Clusters that were found in
    the same columns, and cells that share a donor, make any such p-value too small, exact or not.

    Examples
    --------
    >>> import exactperm as ep
    >>> counts = [[5, 0], [3, 1], [4, 0], [0, 0], [1, 2], [0, 0], [0, 7], [1, 9], [0, 4]]
    >>> found = ep.markers(counts, list("aaabbbccc"), alternative="greater")
    >>> list(found), found["a"].count.tolist(), found["a"].total.tolist()
    (['a', 'b', 'c'], [1, 80], [84, 84])
    >>> round(float(found.to_frame().loc[("c", 1), "pvalue_adjusted"]), 4)
    0.0238
    """
    test = configured(TwoSample, _DEFAULTS | locals())
    check_adjust(test, adjust)
    matrix, labels, names = _unpacked(matrix, labels)
    whole = as_matrix(matrix, "matrix", axis=0)
    whole = replace(whole, names=names) if names else whole
    found, groups = _groups(labels, whole.length, nan_policy)
    against = None if reference is None else _place_of(reference, found)
    pooling, families = Pooling((whole,), groups, against), []
    for group in pooling.tested:
        own = whole.part(f"group {found[group]!r}", str(found[group]), groups, group, False)
        if against is None:
            other = whole.part("the rest", "the rest", groups, group, True)
        else:
            other = whole.part(f"group {reference!r}", str(reference), groups, against, False)
        families.append(Family(test, (own, other)))
    results = run_families(families, pooling, adjust)
    return Markers(tuple(found[group] for group in pooling.tested), tuple(results))


# The arguments of `two_sample` that `markers` does not take.
_DEFAULTS = {name: field.default for name, field in TwoSample.__dataclass_fields__.items()}


def _unpacked(matrix: Any, labels: Any) -> tuple[Any, Any, tuple[Any, ...] | None]:
    """The table, the labels, and the columns' names if the table does not hold them."""
    if hasattr(matrix, "obs") and hasattr(matrix, "var_names"):
        if isinstance(labels, str):
            labels = _column(labels, frame_columns(matrix.obs) or [], "obs")
        values = matrix.X
        if values is None:
            raise ValueError("matrix is an AnnData without X; pass one of its layers.")
        if not isinstance(values, np.ndarray) and not hasattr(values, "tocsc"):  # It is on disk.
            values = values.to_memory() if hasattr(values, "to_memory") else np.asarray(values)
        return values, labels, tuple(matrix.var_names)
    if not is_table(matrix):
        raise ValueError("matrix must be a table, with a row for each observation.")
    if isinstance(labels, str):
        if (columns := frame_columns(matrix)) is None:
            raise TypeError(
                f"labels is {labels!r}, but only a frame or an AnnData has named columns; give "
                "one label for each row."
            )
        name, labels = labels, _column(labels, columns, "matrix")
        if hasattr(matrix, "iloc"):
            return matrix.drop(columns=name), labels, None
        return matrix.select([key for key, _ in columns if key != name]), labels, None
    return matrix, labels, None


def _column(name: str, columns: Sequence[tuple[Any, Any]], holder: str) -> Any:
    found = [column for key, column in columns if key == name]
    if len(found) != 1:
        hint = "" if found else suggestion(name, [str(key) for key, _ in columns])
        raise ValueError(f"labels is {name!r}, but {holder} has {len(found)} such columns.{hint}")
    return found[0]


def _groups(labels: Any, rows: int, nan_policy: NanPolicy) -> tuple[list[Any], Ints]:
    """The distinct labels in order, and each row's place among them; −1 where it has none."""
    if is_table(labels) or not hasattr(labels, "__len__"):
        raise TypeError("labels must be one column, with a label for each row of matrix.")
    items = as_labels(labels)
    if len(items) != rows:
        raise ValueError(
            f"labels has {len(items):,} entries, but matrix has {rows:,} rows. It needs a row for "
            "each observation; transpose a table that has a row for each variable."
        )
    try:
        distinct = dict.fromkeys(items)
    except TypeError:
        raise TypeError("labels must hold numbers or text, one for each row.") from None
    found = [label for label in distinct if not is_missing(label)]
    order = _categories(labels)
    with suppress(TypeError, KeyError):
        found = sorted(found, key=order.__getitem__ if order else None)
    if len(written := {str(label) for label in found}) < len(found):
        twin = next(str(label) for label in found if sum(str(o) == str(label) for o in found) > 1)
        raise ValueError(f"labels holds {twin} in two types, such as number and text; use one.")
    places = {label: at for at, label in enumerate(found)}
    groups = np.array([places.get(label, -1) for label in items], dtype=np.int64)
    if groups.min() < 0 and nan_policy != "omit":
        raise ValueError(
            f"labels has no label for row {groups.argmin()}. Pass nan_policy='omit' to leave such "
            "rows out."
        )
    if len(written) < 2:
        raise ValueError(f"labels must hold at least two groups, but it holds {len(found)}.")
    return found, groups


def _categories(labels: Any) -> dict[Any, int]:
    """The place of each label in a pandas categorical or a Polars enum."""
    dtype = getattr(labels, "dtype", None)
    has_order = type(dtype).__name__ in ("CategoricalDtype", "Enum")
    listed = as_labels(dtype.categories) if dtype is not None and has_order else []
    return {label: at for at, label in enumerate(listed)}


def _place_of(reference: Any, labels: list[Any]) -> int:
    if np.ndim(reference) or reference not in labels:
        shown = ", ".join(map(repr, labels[:12])) + (", …" if len(labels) > 12 else "")
        raise ValueError(f"reference={reference!r} is not among the labels: {shown}.")
    return labels.index(reference)
