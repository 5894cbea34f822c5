"""Files, pictures, pipes, consoles and signals."""

import json
import os
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import pytest

PROGRAM = [sys.executable, "-m", "exactperm"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
TOO_HEAVY = {"numba", "scipy", "matplotlib", "rich", "pandas", "dask", "distributed"}


def test_the_suffix_of_the_output_picks_the_format(run):
    assert run("two-sample coal.csv --output a.json").out == ""
    assert json.loads(Path("a.json").read_text())["count"] == 8
    run("two-sample coal.csv --output a.json --format text")
    assert Path("a.json").read_text() == run("two-sample coal.csv --output -").out


@pytest.mark.parametrize(
    ("line", "name", "start"),
    [
        ("two-sample coal.csv --statistic mood", "a.PNG", b"\x89PNG"),
        ("k-sample mice.csv", "a.pdf", b"%PDF"),
        ("distribution mood 5 5", "a.svg", b"<?xml"),
    ],
)
def test_plots(run, line, name, start):
    ran = run(f"{line} --plot {name}")
    assert (ran.code, ran.out) == (0, run(line).out)
    assert Path(name).read_bytes().startswith(start)


def test_hostile_labels_stay_text(run):
    Path("odd.csv").write_text('=1+1,"<b>$x_1$[red]|\x1b[0m"\n1,4\n2,5\n3,6\n')
    out = {f: run(f"two-sample odd.csv --format {f}").out for f in ("text", "csv", "html", "latex")}
    assert "<b>$x_1$[red]|\\x1b[0m (n = 3)" in out["text"]
    assert ",'=1+1," in out["csv"]
    assert "&lt;b&gt;" in out["html"] and "<b>" not in out["html"]
    assert r"\$x\_1\${[}red{]}" in out["latex"]


def test_a_warning_is_one_line_on_standard_error(run):
    ran = run("two-sample --x 0.30000000000000004,1 --y 0.3,2 --format json")
    [line] = ran.err.splitlines()
    assert line.startswith("exactperm: warning:") and "--digits" in line
    assert ran.json["sizes"] == [2, 2]


def test_a_checkpoint_is_written_and_belongs_to_its_job(run):
    line = "two-sample coal.csv --method enumerate --checkpoint job"
    assert run(line).out == run(line).out != ""
    assert run(f"{line} --statistic mood").code == 2


def test_the_coal_example_loads_nothing_heavy(run):
    line = [sys.executable, "-X", "importtime", *PROGRAM[1:], "two-sample", "-"]
    with open("coal.csv") as coal:
        done = subprocess.run([*line, "--statistic", "mood"], stdin=coal, text=True, **PIPES)
    loaded = {
        line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()
    }
    assert "220/252" in done.stdout
    assert "numpy" in loaded and not loaded & TOO_HEAVY


def test_a_console_that_is_not_utf_8():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*PROGRAM, "distribution", "mood", "2", "2"], env=environment, **PIPES)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"P(T <= t)" in done.stdout


def test_an_endless_listing_ends_quietly_when_its_reader_does():
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    with subprocess.Popen(
        [*PROGRAM, "arrangements", "50", "50"], env=environment, **PIPES
    ) as child:
        assert child.stdout.readline().startswith(b"Arrangements")
        child.stdout.close()
        assert (child.wait(60), child.stderr.read()) == (0, b"")


def test_a_killed_listing_leaves_no_file(tmp_path):
    line = [*PROGRAM, "arrangements", "50", "50", "--output", tmp_path / "all.csv"]
    with subprocess.Popen(line, **PIPES) as child:
        while child.poll() is None and not _has_data(tmp_path):
            time.sleep(0.05)
        child.send_signal(signal.SIGTERM)
        assert (child.wait(60), child.stderr.read()) == (130, b"exactperm: interrupted\n")
    assert not list(tmp_path.iterdir())


def _has_data(folder):
    try:
        return any(path.stat().st_size for path in folder.iterdir())
    except FileNotFoundError:  # The trial file of the first check is gone at once.
        return False


def test_a_cluster_gives_the_same_answer(run):
    from distributed import LocalCluster

    line = "two-sample coal.csv --method enumerate --format json"
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert run(f"{line} --scheduler {cluster.scheduler_address}").json == run(line).json
    assert run(f"{line} --scheduler ''").code == 2


def test_a_library_s_deprecation_notice_is_not_shown(run, monkeypatch):
    class NoticeWarning(UserWarning, DeprecationWarning):
        pass

    def warning(_):
        warnings.warn("renamed", NoticeWarning, stacklevel=1)
        warnings.warn("about the data", UserWarning, stacklevel=1)

    monkeypatch.setattr("exactperm.cli.app.run", warning)
    assert run("two-sample coal.csv").err == "exactperm: warning: about the data\n"
