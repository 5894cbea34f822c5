"""--mu, one-sided intervals and the equivalence command."""

from pathlib import Path

import pytest

import exactperm as ep

X, Y = [2.2, 2.3, 2.4, 4.1], [1.9, 1.9, 2.1, 1.0]
TYPED = "--x 2.2,2.3,2.4,4.1 --y 1.9,1.9,2.1,1.0"


@pytest.fixture
def long_file(run):
    rows = [f"{i},{i // 2},{g},{v}" for g, part in (("x", X), ("y", Y)) for i, v in enumerate(part)]
    Path("long").write_text("\n".join(["id,site,g,v", *rows]))
    return "long --value v --group g"


def test_mu_is_taken_in_exact_decimals(run):
    assert run(f"two-sample {TYPED} --mu 0.3 --format json").json["count"] == 20  # of 70: 0.286
    assert run(f"paired {TYPED} --mu -0.3 --format json").json["count"] == 2


def test_a_one_sided_interval_and_one_with_strata(run, long_file):
    found = run(f"two-sample {TYPED} --interval greater --format json").json["confidence_interval"]
    expected = ep.two_sample(X, Y).confidence_interval(alternative="greater")
    assert (found["low"], found["high"]) == (expected.low, None)
    found = run(f"compare {long_file} --strata site --confidence-level 0.8 --format json").json
    expected = ep.two_sample(X, Y, strata=[[0, 0, 1, 1]] * 2).confidence_interval(0.8)
    assert found["confidence_interval"]["low"] == expected.low


def test_equivalence(run, long_file):
    for line, expected in [
        (f"{TYPED} --margin 2.5", ep.equivalence(X, Y, 2.5)),
        (f"{TYPED} --margin -1 0.4 --paired", ep.equivalence(X, Y, (-1, 0.4), paired=True)),
        ("--x 1,-2,3 --margin 4 --paired", ep.equivalence([1, -2, 3], None, 4, paired=True)),
        (f"{long_file} --pair id --margin 4", ep.equivalence(X, Y, 4, paired=True)),
        (
            f"{long_file} --strata site --margin 4",
            ep.equivalence(X, Y, 4, strata=[[0, 0, 1, 1]] * 2),
        ),
    ]:
        assert run(f"equivalence {line} --format json").json["pvalue"] == expected.pvalue


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"two-sample {TYPED} --mu 1,5", "--mu takes a number"),
        (f"two-sample {TYPED} --mu inf", "--mu takes a number"),
        (f"two-sample {TYPED} --statistic savage --interval less", "--interval is for"),
        (f"equivalence {TYPED}", "--margin D"),
        (f"equivalence {TYPED} --margin 2 1", "low < high"),
        (f"equivalence {TYPED} --margin 1 --alternative less", "both sides"),
        (f"equivalence {TYPED} --margin 1 --zeros pratt", "--paired"),
        ("equivalence --x 1,2 --margin 1", "--paired"),
    ],
)
def test_refusals(run, line, words):
    ran = run(line)
    assert ran.code == 2 and words in ran.err
