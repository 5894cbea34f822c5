"""Each group's result is that of its rows against the others'."""

import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import exactperm as ep
from exactperm import multitest

RNG = np.random.default_rng(0)
LABELS = RNG.permutation(np.repeat(["t", "b", "nk"], [54, 33, 3]))
COUNTS = RNG.poisson(np.exp(RNG.normal(-1, 1.5, 12)) * (1 + 3 * (LABELS == "b"))[:, None])
RATES = np.float32(COUNTS / RNG.integers(5, 40, (90, 1)))
GENES = [f"g{at}" for at in range(12)]


@pytest.fixture(autouse=True)
def few_are_many(monkeypatch):
    monkeypatch.setattr(multitest, "LEAST_TESTS", 1)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("reference", [None, "t"])
def test_groups_are_as_their_two_tables(kind, reference):
    found = ep.markers(kind(RATES), LABELS, reference=reference, two_sided="distance")
    assert list(found) == ["b", "nk", "t"][: 2 if reference else 3]
    for label, result in found.items():
        x, y = RATES[label == LABELS], RATES[reference == LABELS if reference else label != LABELS]
        assert result == ep.two_sample(x, y, adjust="fdr", two_sided="distance")
        assert set(result.engine) == {"shift" if label == "nk" else "rank-sums"}
        alone = ep.two_sample(x[:, 1], y[:, 1])
        assert result.column(1).statistic == alone.statistic
        assert result.estimate[1] == alone.estimate
        assert result.effect_size.name == alone.effect_size.name
        assert result.effect_size.value[1] == pytest.approx(alone.effect_size.value, rel=1e-14)


@pytest.mark.parametrize(
    "options",
    [{"statistic": "median"}, {"statistic": "mean"}, {"adjust": "westfall-young"}],
    ids=str,
)
def test_other_statistics_keep_their_groups_apart_in_a_checkpoint(tmp_path, options):
    counts, labels = COUNTS[:9, :4] + np.arange(9)[:, None] % 4, np.repeat([3, 1, 2], 3)
    execution = ep.Execution(checkpoint=tmp_path / "run")
    for _ in range(2):
        found = ep.markers(sparse.csr_array(counts), labels, execution=execution, **options)
        for label in (1, 2, 3):
            x, y = counts[labels == label], counts[labels != label]
            assert found[label] == ep.two_sample(x, y, **{"adjust": "fdr"} | options)
    with pytest.raises(ValueError, match="other data"):
        ep.markers(counts, labels[::-1], execution=execution, **options)


def test_every_container_gives_the_same_named_answers():
    frame = pd.DataFrame(RATES, columns=GENES)
    wanted, obs = ep.markers(frame, LABELS), pd.DataFrame({"cell": LABELS})
    annotated = SimpleNamespace(X=sparse.csr_matrix(RATES), obs=obs, var_names=pd.Index(GENES))
    assert wanted["b"].names == tuple(GENES)
    assert ep.markers(annotated, "cell") == wanted
    assert ep.markers(frame.assign(cell=LABELS), "cell") == wanted
    assert ep.markers(frame.astype({"g0": "Float32"}), list(LABELS)) == wanted
    assert ep.markers(pl.from_pandas(frame).with_columns(cell=pl.Series(LABELS)), "cell") == wanted
    ordered = pd.Categorical(LABELS, categories=["t", "unused", "nk", "b"])
    assert list(ep.markers(frame, ordered)) == ["t", "nk", "b"]


def test_rows_without_a_label_and_missing_values_are_left_out_on_request():
    labels, values = [None, *LABELS[1:]], COUNTS.astype(float)
    values[1, 0] = np.nan
    with pytest.raises(ValueError, match="no label for row 0"):
        ep.markers(values, labels)
    with pytest.raises(ValueError, match=r"In column 0: (group '.*'|the rest) has a missing value"):
        ep.markers(values, LABELS)
    found = ep.markers(sparse.csr_array(values), labels, nan_policy="omit")
    x, y = values[1:][LABELS[1:] == "t"], values[1:][LABELS[1:] != "t"]
    assert found["t"] == ep.two_sample(x, y, nan_policy="omit", adjust="fdr")
    assert found["t"].column(0).sizes == tuple(int(size[0]) for size in found["t"].sizes)


def test_the_mapping_stacks_prints_and_pickles_its_matrix_once():
    wide = np.tile(RATES, (30, 1))
    found = ep.markers(pd.DataFrame(wide, columns=GENES), np.arange(2700) % 7, method="asymptotic")
    frame = found.to_frame()
    assert frame.index.names == ["group", "column"]
    assert frame.loc[(3, "g2"), "pvalue_adjusted"] == found[3].pvalue_adjusted[2]
    assert frame.loc[(3, "g2"), "effect_size"] == found[3].effect_size.value[2]
    stored = pickle.dumps(found)
    assert pickle.loads(stored) == found
    assert pickle.loads(stored)[3].column("g2") == found[3].column("g2")
    assert len(stored) < 2 * wide.nbytes
    marked = ep.markers(COUNTS, np.where(LABELS == "b", "<b>", "t"))
    assert "the rest" in repr(marked)
    assert "&lt;b&gt;" in marked._repr_html_()
    with pytest.raises(KeyError, match="No group 'c'"):
        marked["c"]


@pytest.mark.parametrize(
    ("matrix", "labels", "options", "message"),
    [
        (COUNTS.T, LABELS, {}, "90 entries, but matrix has 12 rows"),
        (COUNTS[:, 0], LABELS, {}, "must be a table"),
        (COUNTS, ["a"] * 90, {}, "at least two groups"),
        (COUNTS, "cell", {}, "only a frame or an AnnData"),
        (pd.DataFrame({"cell": LABELS, "g": 1}), "cel", {}, "0 such columns.*cell"),
        (COUNTS, COUNTS, {}, "one column"),
        (COUNTS, [1, "1"] * 45, {}, "two types"),
        (COUNTS, LABELS, {"reference": "rest"}, "not among the labels: 'b', 'nk', 't'"),
        (COUNTS, LABELS, {"adjust": "bh"}, "adjust must be"),
    ],
)
def test_bad_input_is_explained(matrix, labels, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ep.markers(matrix, labels, **options)
