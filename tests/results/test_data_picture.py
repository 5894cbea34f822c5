"""What the pictures of data show, read back from Matplotlib's objects."""

import math
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import exactperm as ep
from exactperm.results.data_picture import of_findings, of_result
from exactperm.results.findings import Findings
from tests.stored import cases, test_pickles

X, Y = [8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]
DAYS = {"A": [1, 1, 3, 3, 4], "B": [3, 4, 4, 4, 15], "C": [4, 4, 10, 10, 26]}
QUICK = {"method": "asymptotic"}


def drawn(result):
    return result.plot(Figure().add_subplot(), kind="data")


def heights(ax):
    return [sorted(points.get_offsets()[:, 1].compressed()) for points in ax.collections]


def words(ax):
    return " ".join(" ".join([ax.get_title(), *(text.get_text() for text in ax.texts)]).split())


def lines(ax, **style):
    return [
        list(line.get_ydata())
        for line in ax.lines
        if all(getattr(line, f"get_{name}")() == value for name, value in style.items())
    ]


def answers(codes):
    return pd.Categorical.from_codes(codes, ["low", "_mid", "$high$"], ordered=True)


@pytest.mark.parametrize("mu", [0, 100])
def test_two_groups_as_observed_with_the_shift_from_the_second_median(mu):
    ax = drawn(pickle.loads(pickle.dumps(ep.two_sample(X, Y, mu=mu))))
    assert heights(ax) == [sorted(X), sorted(Y)]
    assert lines(ax, marker="D") == [[7690 + 420]]
    assert lines(ax, marker="_") == [[7690 + 140], [7690 + 740]]
    assert "420 (95% interval 140 to 740)" in words(ax)


def test_a_ratio_is_stated_and_not_drawn_as_a_shift():
    ax = drawn(ep.two_sample([-9, -4, 1, 5, 8], [-2, -1, 0.5, 1.5, 3], "mood"))
    assert "Ratio of scales" in words(ax) and not lines(ax, marker="D")


def test_lines_join_pairs_and_blocks():
    assert lines(drawn(ep.paired(X, Y)), zorder=1) == list(map(list, zip(X, Y, strict=True)))
    table = [[1, 5, 3], [2, 4, 9], [0, 8, 7]]
    assert lines(drawn(ep.blocks(table)), zorder=1) == table
    assert lines(drawn(ep.blocks(table).pairwise()), zorder=1) == table
    assert heights(drawn(ep.paired([3, -1, 2]))) == [[-1, 2, 3]]


@pytest.mark.parametrize("gappy", [[1, None, 3, 4], np.ma.array([1, 2, 3, 4], mask=[0, 1, 0, 0])])
def test_groups_that_no_longer_line_up_are_not_joined(gappy):
    ax = drawn(ep.pairwise([gappy, [2, 5, 6, 9], [0, 7, 8, 3]], paired=True, nan_policy="omit"))
    assert heights(ax) == [[1, 3, 4], [2, 5, 6, 9], [0, 3, 7, 8]] and not lines(ax, zorder=1)


def test_kaplan_meier_curves_and_their_censoring_marks():
    ax = drawn(ep.two_sample([2, 3, 3, 5], [1, 4], "logrank", events=([1, 1, 0, 1], [0, 1])))
    curve, marks = ax.lines[:2]
    assert curve.get_xydata() == pytest.approx(np.array([[0, 1], [2, 0.75], [3, 0.5], [5, 0]]))
    assert marks.get_xydata() == pytest.approx(np.array([[3, 0.5]]))


def test_a_scatter_shows_ties_by_area():
    points = drawn(ep.correlation([1, 1, 2, 3], answers([0, 0, 2, 1]))).collections[0]
    assert points.get_offsets().tolist() == [[1, 0], [2, 2], [3, 1]]
    assert list(points.get_sizes() / points.get_sizes()[1]) == [2, 1, 1]


@pytest.mark.parametrize(
    ("table", "statistic"),
    [([[3, 1, 0], [20, 4, 9]], "fisher"), ([[[3, 1], [2, 5]], [[1, 1], [7, 2]]], "cmh")],
)
def test_a_mosaics_areas_are_the_counts(table, statistic):
    ax = drawn(ep.contingency(table, statistic, **QUICK))
    areas = np.array([[bar.get_width() * bar.get_height() for bar in c] for c in ax.containers]).T
    assert areas.ravel() / areas.sum() == pytest.approx(np.ravel(table) / np.sum(table))


def test_ordered_categories_are_shares_under_their_own_names():
    ax = drawn(ep.two_sample(answers([0, 0, 1, 2]), answers([2, 2])))
    assert [list(bars.datavalues) for bars in ax.containers] == [[50, 0], [25, 0], [25, 100]]
    names = ax.get_legend().get_texts()
    assert [name.get_text() for name in names] == ["low", "_mid", "$high$"]
    assert not any(name.get_parse_math() for name in names)


def test_pairs_get_brackets_letters_or_a_value_against_the_control():
    assert of_result(ep.pairwise(DAYS)).brackets[1] == (0, 2, "p = 0.07143")
    groups = {name: np.arange(6) + 7 * (at // 2) for at, name in enumerate("ABCDE")}
    assert [s.mark for s in of_result(ep.pairwise(groups)).strips] == list("aabbc")
    marks = [s.mark for s in of_result(ep.pairwise(groups, control="B", adjust=None)).strips]
    assert marks == ["p = 1", "control", *["p = 0.002165"] * 3]
    one_sided = ep.pairwise(groups, alternative="less", adjust=None)
    assert "A vs C: p = 0.001082" in words(drawn(one_sided))


def test_large_data_are_thinned_and_say_so():
    x, y = np.random.default_rng(1).normal(size=(2, 20_000))
    ax = drawn(ep.two_sample(x, y, "savage", **QUICK))
    shown = heights(ax)[0]
    assert (len(shown), shown[0], shown[-1]) == (2000, x.min(), x.max())
    assert lines(ax, linewidth=1.5)[0][0] == pytest.approx(np.median(x))
    for result in (
        ep.paired(x, y, "sign", **QUICK),
        ep.correlation(x, y, **QUICK),
        ep.two_sample(np.exp(x), np.exp(y), "logrank", **QUICK),
    ):
        assert "Thinned" in words(drawn(result))
    assert "Thinned" in words(ax)


def test_odd_values():
    ax = drawn(ep.two_sample([Fraction(1, 3), math.inf], [2, 2]))
    assert heights(ax) == [[1 / 3], [2, 2]] and "1 infinite value" in words(ax)
    assert heights(drawn(ep.two_sample([0, 0], [0]))) == [[0, 0], [0]]
    with pytest.raises(ValueError, match="larger unit"):
        drawn(ep.two_sample([1e308, -1e308], [0]))
    assert "only the order" in words(drawn(ep.paired(answers([0, 1]), answers([2, 2]), "sign")))


@pytest.mark.parametrize("statistic", ["wilcoxon", "logrank"])
def test_ten_long_names_fit_and_stay_apart(statistic):
    names = [f"High-dose combination therapy, with an adjuvant $x_{at}$" for at in range(10)]
    groups = {name: np.arange(4) + at for at, name in enumerate(names)}
    picture = of_result(ep.k_sample(groups, statistic, **QUICK))
    figure = Figure(picture.size, layout="constrained")
    picture.draw_on(ax := figure.add_subplot())
    figure.draw_without_rendering()
    assert figure.bbox.padded(1).count_contains(ax.get_tightbbox().corners()) == 4
    texts = ax.get_legend().get_texts() if ax.get_legend() else ax.get_xticklabels()
    assert all(f"$x_{at}$" in text.get_text() for at, text in enumerate(texts))


def test_what_cannot_be_drawn_says_why():
    result = ep.two_sample(X, Y)
    with pytest.raises(TypeError, match="kind='data'"):
        result.plot("data")
    with pytest.raises(ValueError, match="kind"):
        result.plot(kind="box")
    for stored in (result, ep.pairwise(DAYS)):
        with pytest.raises(ValueError, match="opened from JSON"):
            drawn(ep.Result.from_dict(stored.to_dict()))
    with pytest.raises(ValueError, match=r"column\(name\)"):
        drawn(ep.two_sample([[1, 2], [3, 4]], [[5, 6], [7, 8]]))
    with pytest.raises(ValueError, match="kind='data'"):
        ep.pairwise(DAYS).plot()


@pytest.mark.parametrize("folder", test_pickles.FOLDERS, ids=lambda folder: folder.name)
def test_stored_results_draw_their_data(folder):
    opened = [
        pickle.loads(content)
        for name, content in test_pickles.pickles(folder).items()
        if name not in cases.VAST
    ]
    results = [each for each in opened if getattr(each, "_basis", None)]
    assert len(results) > 10
    for result in results:
        ax = Figure().add_subplot()
        of_findings(Findings(result)).draw_on(ax)
        assert ax.has_data() and result.guarantee in words(ax)
