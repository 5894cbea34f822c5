"""What the pictures show, read back from Matplotlib's objects."""

import io
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

import exactperm as ep
from exactperm.io.writing.figure import save

X, Y = [8400, 8230, 8380, 7860, 7930], [7510, 7690, 7720, 8070, 7660]
WIDE, NARROW = [1, 2, 9, 11, 5], [3, 4, 6, 7, 8, 10]


def drawn(subject):
    return subject.plot(Figure().add_subplot())


def areas(ax):
    """The chance that the bars show in all, and the part of it that is shaded."""
    steps = [patch.get_data() for patch in ax.patches if isinstance(patch, StepPatch)]
    found = [float(step.values @ np.diff(step.edges)) for step in steps]
    found += [float(bars.datavalues.sum()) for bars in ax.containers]
    return found[0], sum(found[1:])


def legend(ax):
    return " | ".join(text.get_text() for text in ax.get_legend().get_texts())


def curve_area(ax):
    return np.trapezoid(*reversed(ax.lines[0].get_data()))


def test_the_coal_example_is_figure_1():
    result = ep.two_sample(X, Y, "mood", alternative="less")
    ax = drawn(result)
    assert ax.containers[0].datavalues * 252 == pytest.approx(result.distribution.counts)
    assert ax.lines[1].get_xdata()[0] == 39.25
    assert curve_area(ax) == pytest.approx(2, abs=0.03)  # The values lie 2 apart.
    assert "lower tail: p = 0.4365 (exact)" in legend(ax)


@pytest.mark.parametrize("statistic", ["mood", "ansari-bradley", "median-difference"])
@pytest.mark.parametrize(
    ("options", "share"),
    [
        ({"alternative": "less"}, 1),
        ({"alternative": "greater"}, 1),
        ({"two_sided": "distance"}, 1),
        ({}, 0.5),
    ],
)
def test_the_shaded_bars_add_up_to_the_p_value(statistic, options, share):
    result = ep.two_sample(WIDE, NARROW, statistic, **options)
    assert areas(drawn(result)) == pytest.approx((1, share * result.pvalue))


def test_an_omnibus_test_shades_its_upper_tail_under_the_chi_square_curve():
    result = ep.k_sample([[1, 5], [2, 3, 4], [6, 7]])
    ax = drawn(result)
    assert areas(ax) == pytest.approx((1, result.pvalue))
    places, heights = ax.lines[0].get_data()
    assert heights / heights[0] == pytest.approx(np.exp((places[0] - places) / 2))
    assert "chi-square curve, 2 df" in legend(ax)


@pytest.mark.parametrize(("statistic", "rate"), [("lepage", 0.5), ("cucconi", 1)])
def test_the_chi_square_curve_is_on_the_statistics_scale(statistic, rate):
    places, heights = drawn(ep.null_distribution(statistic, 7, 7)).lines[0].get_data()
    assert heights == pytest.approx(rate * np.exp(-rate * places))


@pytest.mark.parametrize(
    ("statistic", "size", "options", "label"),
    [
        ("savage", 10, {}, "exact distribution"),
        ("savage", 100, {}, "null distribution"),
        ("wilcoxon", 5000, {}, "null distribution"),
        ("mean", 30, {"method": "monte-carlo", "n_resamples": 9999, "rng": 1}, "10,000 sampled"),
    ],
)
def test_many_values_are_binned(statistic, size, options, label):
    x, y = np.random.default_rng(size).normal(size=(2, size))
    result = ep.two_sample(x, y, statistic, alternative="greater", **options)
    ax = drawn(result)
    assert areas(ax) == pytest.approx((1, result.pvalue), abs=0.004)
    assert curve_area(ax) == pytest.approx(1, abs=0.005)
    assert label in legend(ax)


def test_a_shortcut_gives_true_heights_without_a_list():
    x, y = np.random.default_rng(0).normal(size=(2, 30))
    result = ep.two_sample(x, y, "kolmogorov-smirnov", n_resamples=9999)
    ax = drawn(result)
    assert areas(ax)[1] == pytest.approx(result.pvalue, abs=5e-4)
    assert "exact distribution" in legend(ax)


def test_a_far_observation_does_not_squash_the_picture():
    ax = drawn(ep.two_sample(np.arange(300), np.arange(300) + 300))
    assert "off the scale" in legend(ax)
    assert ax.get_xlim()[0] > 75_000


@pytest.mark.parametrize(
    "call",
    [
        ([1, 1], [1, 1, 1], "wilcoxon"),
        ([1, 1], [2, 2], "welch"),
        ([1e300, 3e300], [2e300, 7e300], "mean"),
        ([1e-300, 3e-300], [2e-300, 7e-300], "mean"),
    ],
)
def test_degenerate_distributions_are_drawn(call):
    file = io.BytesIO()
    save(ep.two_sample(*call)._picture(), file, "svg")
    assert b"exact distribution" in file.getvalue()


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_saving_needs_no_pyplot(monkeypatch, kind, start):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    file = io.BytesIO()
    save(ep.null_distribution("mood", 3, 3)._picture(), file, kind)
    assert file.getvalue().startswith(start)


def test_labels_stay_text():
    file = io.BytesIO()
    save(ep.k_sample({"$x_1$": [1, 2], "$\\nonsense{$\x1b": [3, 4]})._picture(), file, "svg")
    assert "$x_1$ (n = 2) and $\\nonsense{$\\x1b" in file.getvalue().decode()


def test_without_matplotlib_one_line_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r'^[^\n]*pip install "exactperm\[plot\]"$'):
        ep.two_sample(X, Y).plot()
