"""From the collections that hold k samples or a table of blocks to their checked samples."""

from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from exactperm.designs.conclude import Trial
from exactperm.designs.options import Options
from exactperm.designs.pooling import pool_samples
from exactperm.engines.layout import Layout
from exactperm.samples.intake import Sample, as_sample
from exactperm.statistics.pool import Pool

_NO_BLOCKS = "table has no blocks; give one row for each."


def group_samples(samples: Any) -> list[Sample]:
    found = _named_columns(samples, "samples")
    if found is None:
        listed = _listed(samples, "samples", "a list or mapping of samples, or a data frame")
        found = [as_sample(sample, f"samples[{at}]") for at, sample in enumerate(listed)]
    if len(found) < 2:
        raise ValueError(f"samples must hold at least two groups, but it holds {len(found)}.")
    return found


def treatment_samples(table: Any) -> list[Sample]:
    found = _named_columns(table, "table")
    if found is None:
        found = [as_sample(column, f"table[:, {at}]") for at, column in enumerate(_columns(table))]
    if len(found) < 2:
        raise ValueError(
            f"table must have at least two treatments (columns), but it has {len(found)}."
        )
    for sample in found:
        if len(sample) != len(found[0]):
            raise ValueError(
                f"The blocks are ragged: {found[0].name} has {len(found[0]):,} values, but "
                f"{sample.name} has {len(sample):,}. Give each treatment one value in each block."
            )
    if not len(found[0]):
        raise ValueError(_NO_BLOCKS)
    return found


def group_trial(samples: Sequence[Sample], options: Options) -> Trial:
    """The test of k independent samples, or of the treatments in blocks."""
    in_blocks = options.entry.design == "blocks"
    labels = tuple(sample.label or "" for sample in samples)
    if "" in labels or len(set(labels)) < len(labels):
        noun = "treatment" if in_blocks else "sample"
        labels = tuple(f"{noun} {at + 1}" for at in range(len(samples)))
    pooled = pool_samples(samples, options, "block" if in_blocks else None)
    if pooled is None:
        return Trial(options, None, tuple(map(len, samples)), labels)
    sizes = pooled.sizes
    layout = Layout.of_blocks(sizes[0], len(sizes)) if in_blocks else Layout(sizes)
    pool = Pool(pooled.values, layout, options.tie_rule, ordinal=samples[0].categories is not None)
    return Trial(options, pool, sizes, labels, pooled.notes)


def _named_columns(data: Any, argument: str) -> list[Sample] | None:
    """The values of a mapping, or the columns of a pandas or Polars frame."""
    if hasattr(data, "get_columns"):
        named = [(column.name, column) for column in data.get_columns()]
    elif hasattr(data, "items"):
        named = list(data.items())
    else:
        return None
    return [
        replace(as_sample(column, f"{argument}[{key!r}]"), label=str(key)) for key, column in named
    ]


def _listed(data: Any, name: str, wanted: str) -> list[Any]:
    is_scalar = isinstance(data, np.ndarray) and not data.ndim
    if is_scalar or isinstance(data, str | bytes | Mapping | Set) or not isinstance(data, Iterable):
        raise TypeError(f"{name} must be {wanted}, not {type(data).__name__}.")
    return list(np.asarray(data) if isinstance(data, np.matrix) else data)


def _columns(table: Any) -> Iterable[Any]:
    wanted = "a table with one row for each block"
    if isinstance(table, np.ndarray) and table.ndim > 2:
        raise ValueError(f"table must be {wanted}, but it has {table.ndim} dimensions.")
    if isinstance(table, np.ndarray) and table.ndim == 2:
        return _listed(table.T, "table", wanted)
    given = _listed(table, "table", wanted)
    rows = [_listed(row, f"table[{at}]", "a block's values") for at, row in enumerate(given)]
    _check_rectangular(rows)
    if any(map(np.ma.is_masked, given)):
        return list(np.ma.stack(given).T)
    return zip(*rows, strict=True)


def _check_rectangular(rows: Sequence[Sized]) -> None:
    if not rows:
        raise ValueError(_NO_BLOCKS)
    for at, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"The blocks are ragged: table[0] has {len(rows[0]):,} values, but table[{at}] has "
                f"{len(row):,}. Put None in the gaps and pass nan_policy='omit' to leave such "
                "blocks out."
            )
