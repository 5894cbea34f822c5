"""Bad input gives its exit code and one line that names the remedy, before any long work."""

import io
import os
import sys
from pathlib import Path

import pytest

from exactperm.cli import testing
from exactperm.cli.console import with_flags

FORTY = ",".join(map(str, range(40)))


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("two-sampel", 2, "Did you mean 'two-sample'"),
        ("two-sample", 2, "give a FILE"),
        ("two-sample absent.csv", 2, "absent.csv"),
        ("two-sample coal.csv --statistic mod", 2, "for two-sample. Did you mean 'mood'?"),
        ("two-sample coal.csv --statstic mood", 2, "--statistic"),
        ("two-sample coal.csv --alternative both", 2, "'two-sided', 'less', 'greater'"),
        ("two-sample coal.csv --columns", 2, "--columns needs a value"),
        ("two-sample coal.csv --x 1,2", 2, "not both"),
        ("two-sample coal.csv --ties risk-set", 2, "--ties risk-set does not apply"),
        ("two-sample coal.csv --adjust holm", 2, "--all-values"),
        ("two-sample coal.csv --confidence-level 95", 2, "0.95"),
        (
            "two-sample coal.csv --statistic savage --confidence-level 0.9",
            2,
            "wilcoxon, van-elteren",
        ),
        ("two-sample coal.csv --max-memory lots", 2, "512M"),
        ("two-sample coal.csv --workers 0", 2, "--workers"),
        ("two-sample coal.csv --skip-rows -1", 2, "--skip-rows"),
        ("two-sample coal.csv --nan-policy propagate", 2, "omit or raise"),
        ("two-sample genes.csv --group arm --value gappy --nan-policy raise", 2, "gappy"),
        ("two-sample genes.csv --group arm --all-values --plot a.png", 2, "one --value"),
        ("two-sample --x 1,2", 2, "--y"),
        ("paired --y 1,2", 2, "--x"),
        ("two-sample --x 1,2 --y 3,4 --event died", 2, "do not apply"),
        ("two-sample --x 1,2 --y 3,4 --decimal comma", 2, "do not apply"),
        ("two-sample --x 1,NA --y 3,4", 2, "--nan-policy omit"),
        ("two-sample --x '1,\x1b[31m' --y 3,4", 2, "x1b"),
        ("table savage --sizes 10-5", 2, "5-10"),
        ("table savage --sizes 5 --alphas few", 2, "0.01,0.05"),
        ("arrangements 0 5", 2, "M"),
        (f"two-sample --x {FORTY} --y {FORTY} --method enumerate", 3, "--method monte-carlo"),
        ("distribution savage 1000000000 1000000000", 3, "limit"),
        ("table savage --sizes 1-1000000000x1-1000000000", 3, "limit"),
        ("arrangements 1000000000 1000000000", 3, "limit"),
    ],
)
def test_refusal(run, line, code, words):
    ran = run(line)
    assert (ran.code, ran.out) == (code, "")
    assert words in ran.err
    assert ran.err.removesuffix("\n").isprintable()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--output coal.csv", "overwrite the input"),
        ("--output ./soft.png/../coal.csv", "--output"),
        ("--output hard.txt", "overwrite the input"),
        ("--plot soft.png", "overwrite the input"),
        ("--checkpoint hard.txt", "overwrite the input"),
        ("--output a.json --checkpoint ./a.json", "same file"),
        ("--plot a.png --checkpoint a.png", "same file"),
        ("--plot a.png --output to-plot.txt", "same file"),
        ("--output absent/a.txt", "folder does not exist"),
        ("--plot absent/a.png", "folder does not exist"),
        ("--output .", "directory"),
        ("--output absent/", "name of a file"),
        ("--output ''", "name of a file"),
        ("--output a.xlsx", ".csv"),
        ("--plot a.bmp", ".png, .svg or .pdf"),
    ],
)
def test_a_bad_destination_is_found_before_the_work(run, monkeypatch, flags, words):
    os.link("coal.csv", "hard.txt")
    os.symlink("coal.csv", "soft.png")
    os.symlink("a.png", "to-plot.txt")
    before = sorted(os.listdir()), Path("coal.csv").read_bytes()
    monkeypatch.setattr(testing, "run_design", lambda *_, **__: pytest.fail("the test was run"))
    ran = run(f"two-sample coal.csv {flags}")
    assert (ran.code, words in ran.err) == (2, True), ran.err
    assert (sorted(os.listdir()), Path("coal.csv").read_bytes()) == before


def test_the_file_behind_standard_input_is_kept(run, monkeypatch):
    with open("coal.csv") as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "overwrite the input" in run("two-sample - --output coal.csv").err


def test_a_missing_extra_is_found_before_the_work(run, monkeypatch):
    for name in ["matplotlib", *(name for name in sys.modules if name.startswith("matplotlib."))]:
        monkeypatch.setitem(sys.modules, name, None)
    ran = run("two-sample coal.csv --plot a.png")
    assert (ran.code, ran.out, 'pip install "exactperm[plot]"' in ran.err) == (2, "", True)


@pytest.mark.parametrize(
    ("error", "code"), [(KeyboardInterrupt, 130), (MemoryError, 3), (ZeroDivisionError, 1)]
)
def test_whatever_stops_the_work_leaves_one_line_and_the_old_output(run, monkeypatch, error, code):
    def fail(*samples, **options):
        raise error

    Path("old.txt").write_text("old")
    monkeypatch.setattr(testing, "run_design", fail)
    ran = run("two-sample coal.csv --output old.txt")
    assert (ran.code, ran.err.count("\n"), Path("old.txt").read_text()) == (code, 1, "old")


@pytest.mark.parametrize(
    ("message", "respelled"),
    [
        ("Use method='exact' or rtol=0.01.", "Use --method exact or --rtol 0.01."),
        (
            'max_memory is low; pass nan_policy="omit".',
            "--max-memory is low; pass --nan-policy omit.",
        ),
        ("No column 'rng' or 'method=x'.", "No column 'rng' or 'method=x'."),
        ("Use --rtol or --max-memory.", "Use --rtol or --max-memory."),
    ],
)
def test_the_librarys_options_are_respelled(message, respelled):
    assert with_flags(message) == respelled


def test_a_pipe_past_its_limit_is_refused(run, monkeypatch):
    monkeypatch.setattr("exactperm.limits.PIPED_BYTES", 100)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"1,2\n" * 26)))
    ran = run("two-sample -")
    assert ran.code == 3 and "Save the data to a file" in ran.err
