"""Thousands of exact tests with ties, against the large-sample ones of SciPy, scanpy and illico.

scanpy and illico are no dependencies of the project: without them, their rows say so.
"""

import importlib.util
import tracemalloc
import warnings

import numpy as np
from scipy import sparse
from scipy.stats import false_discovery_control, kruskal, mannwhitneyu

import exactperm as ep
from benchmarks.harness import Row, agreement, timed, timed_in_turns

COLUMNS = 20_000
SCIPY = "SciPy mannwhitneyu, asymptotic"
# The two samples, the columns, and whether the counts are log-normalised.
SINGLE_CELL = (
    (50, 50, 20_000, False),
    (100, 2000, 2000, False),
    (100, 2000, 2000, True),
    (1000, 19_000, 500, False),
    (1000, 19_000, 500, True),
)
GENES, CELLS, FILLED = 20_000, 50_000, 0.05


def counts(columns, samples=2, size=10):
    return lambda seed: np.random.default_rng(seed).poisson(5, (samples, size, columns))


def expression(seed, sizes, genes, is_normalised, log_mean=-1.5):
    """Negative-binomial counts, by default three quarters zeros, with a row for each cell.

    The genes' means and the cells' depths are log-normal. In each group but the last, a tenth of
    the genes have their means multiplied by a log-normal factor.
    """
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    depths = np.exp(np.random.default_rng(0).normal(0, 0.3, (len(groups), 1)))
    shape = (len(sizes), genes)
    factors = np.where(rng.random(shape) < 0.1, np.exp(rng.normal(size=shape)), 1)
    factors[-1] = 1
    means = (factors * np.exp(rng.normal(log_mean, 1.5, genes)))[groups] * depths
    found = rng.negative_binomial(2, 2 / (2 + means))
    return np.log1p(1e4 * found / np.rint(2000 * depths)).astype("f4") if is_normalised else found


def sparse_expression(seed, sizes, genes):
    """Log-normalised, in CSR, with about `FILLED` of the cells filled."""
    blocks = (expression((seed, at), sizes, 200, True, -3.8) for at in range(genes // 200))
    return sparse.hstack([sparse.csc_matrix(block) for block in blocks]).tocsr()


def scipy(x, y):
    return mannwhitneyu(x, y, method="asymptotic", use_continuity=False)


def large_sample(ours, theirs, rtol=1e-9):
    """Peers leave a constant column without a p-value, and lose those near the smallest float."""
    ours, theirs = np.ravel(ours), np.ravel(theirs).astype(np.float64)
    known = np.flatnonzero((theirs > 1e-30) & (theirs < 1))
    worst = known[np.abs(ours[known] / theirs[known] - 1).argmax()]
    return f"large-sample p-values {agreement(ours[worst], theirs[worst], rtol)}"


def guaranteed(result, alone, checks):
    """Every column is exact or within `rtol`, and some hold the answer that they get alone."""
    low, high = result.bounds
    assert set(result.guarantee) <= {"exact", "bounded"}
    assert (high - low <= 1e-3 * high + 1e-320).all()
    for column in range(0, len(low), len(low) // checks):
        own = alone(column).bounds
        assert low[column] <= own[1] * (1 + 1e-10)
        assert own[0] <= high[column] * (1 + 1e-10)
    return f"{np.mean(result.guarantee == 'exact'):.0%} exact, the rest bounded"


def compared(ours, theirs, x, y, checks=50):
    kinds = guaranteed(ours, lambda at: ep.two_sample(x[:, at], y[:, at]), checks)
    rtol = 1e-4 if x.dtype == np.float32 else 1e-9  # SciPy works in the data's own precision.
    return f"{kinds}; {large_sample(ours.pvalue_asymptotic, theirs.pvalue, rtol)}"


def small_samples():
    (ours, result), (theirs, reference) = timed_in_turns([ep.two_sample, scipy], counts(COLUMNS))
    same = compared(result, reference, *counts(COLUMNS)(1))
    work = "Wilcoxon, {:,} columns of 10+10 counts"
    yield Row(work.format(COLUMNS), SCIPY, ours, theirs, 1 / 5, same)

    tenfold, result = timed(ep.two_sample, counts(10 * COLUMNS), repeats=3)
    data = counts(10 * COLUMNS)(1)
    same = compared(result, scipy(*data), *data)
    yield Row(work.format(10 * COLUMNS), f"10 × {COLUMNS:,} columns", tenfold, 10 * ours, 0.8, same)


def k_samples():
    def one_by_one(*tables):
        return [ep.k_sample([table[:, at] for table in tables]) for at in range(0, COLUMNS, 100)]

    data, calls = counts(COLUMNS, 3, 4), [lambda *tables: ep.k_sample(tables), one_by_one, kruskal]
    (ours, result), (singly, alone), (theirs, reference) = timed_in_turns(calls, data, repeats=3)
    assert result.count[::100].tolist() == [each.count for each in alone]
    work = f"Kruskal-Wallis, {COLUMNS:,} columns of 4+4+4 counts"
    yield Row(work, "100 × every 100th column alone", ours, 100 * singly, 10, "equal")
    same = large_sample(result.pvalue_asymptotic, reference.pvalue)
    yield Row(work, "SciPy kruskal, asymptotic", ours, theirs, 1 / 30, same)


def single_cell():
    for m, n, columns, is_normalised in SINGLE_CELL:

        def data(seed, shape=((m, n), columns, is_normalised)):
            return np.split(expression(seed, *shape), shape[0][:1])

        (ours, result), (theirs, reference) = timed_in_turns(
            [ep.two_sample, scipy], data, repeats=3
        )
        kind = "log-normalised float32" if is_normalised else "counts"
        same = compared(result, reference, *data(1), checks=10)
        yield Row(
            f"Wilcoxon, {columns:,} columns of {m:,}+{n:,} {kind}", SCIPY, ours, theirs, 1 / 3, same
        )


def sparse_memory():
    """The peak of what NumPy and SciPy allocate in the call, on top of the matrix itself."""
    sizes = (CELLS // 10, CELLS - CELLS // 10)
    # Ten copies of the genes weigh as much as new ones, and are far quicker to make.
    matrix = sparse.hstack([sparse_expression(1, sizes, GENES // 10)] * 10, format="csr")
    labels = np.repeat([0, 1], sizes)
    own = matrix.data.nbytes + matrix.indices.nbytes + matrix.indptr.nbytes
    assert abs(matrix.nnz / (GENES * CELLS) / FILLED - 1) < 0.2
    x, y = matrix[: sizes[0]], matrix[sizes[0] :]
    calls = {
        "two_sample": lambda: ep.two_sample(x, y),
        "markers": lambda: ep.markers(matrix, labels)[0],
    }
    for name, call in calls.items():
        tracemalloc.start()
        result = call()
        peak = own + tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        same = guaranteed(result, result.column, 4)
        work = f"GiB, not seconds: {name}, {GENES:,} genes × {CELLS:,} cells in CSR"
        yield Row(work, "the matrix alone", peak / 2**30, own / 2**30, 1 / 3, same)


def by_scanpy(cells):
    import scanpy

    scanpy.tl.rank_genes_groups(cells, "group", method="wilcoxon", tie_correct=True)
    found = cells.uns["rank_genes_groups"]
    return {
        group: found["pvals"][group][cells.var_names.get_indexer(found["names"][group]).argsort()]
        for group in found["names"].dtype.names
    }


def by_illico(cells):
    from illico import asymptotic_wilcoxon

    found = asymptotic_wilcoxon(cells, True, "group", use_continuity=False, n_threads=2)["p_value"]
    return {
        group: found.loc[group][cells.var_names].to_numpy() for group in cells.obs["group"].unique()
    }


def annotated(matrix, groups, genes=None):
    import anndata

    cells = anndata.AnnData(matrix.sorted_indices())  # illico refuses any other order.
    cells.obs["group"] = np.asarray(groups, dtype=str)
    cells.obs["group"] = cells.obs["group"].astype("category")
    cells.var_names = cells.var_names if genes is None else genes
    return (cells,)


def blood(_):
    import scanpy

    cells = scanpy.datasets.pbmc68k_reduced()
    return annotated(cells.raw.X, cells.obs["bulk_labels"], cells.raw.var_names)


def simulated(seed):
    sizes = [6000, 4000, 3000, 2500, 2000, 1200, 700, 400, 150, 50]
    return annotated(sparse_expression(seed, sizes, 1000), np.repeat(np.arange(10), sizes))


def markers():
    workloads = {
        "markers, pbmc68k_reduced: 10 groups, 765 genes × 700 cells": blood,
        "markers, 10 groups, 1,000 genes × 20,000 cells, 5% filled": simulated,
    }
    # illico is shown for comparison, and sets no target.
    peers = {"scanpy": (by_scanpy, 1 / 3), "illico": (by_illico, 0)}
    present = [name for name in peers if all(map(importlib.util.find_spec, ("scanpy", name)))]
    for name in peers.keys() - present:
        print(f"markers: the rows for {name} are skipped; pip install scanpy illico to run them.")
    for work, data in workloads.items() if present else ():
        calls = [lambda cells: ep.markers(cells, "group"), *(peers[name][0] for name in present)]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="scanpy|anndata|illico")
            (ours, found), *others = timed_in_turns(calls, data, repeats=3)
        for result in found.values():
            guaranteed(result, result.column, 2)
        if data is blood:  # The manual's example.
            claimed = false_discovery_control(others[0][1]["CD34+"]) <= 0.05
            assert (claimed.sum(), (found["CD34+"].pvalue_adjusted[claimed] > 0.05).sum()) == (
                140,
                19,
            )
        for name, (theirs, pvalues) in zip(present, others, strict=True):
            own = [found[group].pvalue_asymptotic for group in pvalues]
            same = large_sample(own, list(pvalues.values()), 1e-4)  # scanpy's z is a float32.
            yield Row(work, name, ours, theirs, peers[name][1], f"all exact or bounded; {same}")


def rows():
    for group in (small_samples, k_samples, single_cell, markers, sparse_memory):
        yield from group()
