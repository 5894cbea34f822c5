import io
import sys
import threading
import time
from types import SimpleNamespace

import pytest
from jupyter_client.manager import start_new_kernel

import exactperm as ep
from exactperm.execution import progress as bar


class Terminal(io.TextIOWrapper):
    def __init__(self, encoding="utf-8"):
        super().__init__(io.BytesIO(), encoding=encoding, newline="")

    def isatty(self):
        return True

    @property
    def text(self):
        return self.buffer.getvalue().decode()


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(bar, "BAR_AFTER_SECONDS", 0.0)
    monkeypatch.setattr(bar, "STAGE_AFTER_SECONDS", 0.0)
    monkeypatch.setattr(bar, "DRAW_SECONDS", 0.005)


def run(statistic, progress=True):
    execution = ep.Execution(1, progress=progress)
    return ep.two_sample(range(8), range(8, 16), statistic, execution=execution)


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_the_bar_shows_time_left_on_one_line_and_clears_it(eager, monkeypatch, encoding):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal(encoding))

    def slow_until_shown(x, y):
        if "% 0:0" not in terminal.text:
            time.sleep(0.002)
        return x.sum()

    assert run(slow_until_shown).count == 2
    assert "% 0:0" in terminal.text
    assert "\n" not in terminal.text
    assert terminal.text.split("\r")[-2].isspace()


@pytest.mark.parametrize(
    ("stream", "progress", "threads"),
    [(Terminal, True, 1), (Terminal, False, 0), (io.StringIO, True, 0)],
)
def test_nothing_draws_when_piped_or_unasked(monkeypatch, stream, progress, threads):
    monkeypatch.setattr(sys, "stderr", stream())
    before = set(threading.enumerate())
    with bar.bar_shown(ep.Execution(progress=progress)):
        assert len(set(threading.enumerate()) - before) == threads


def test_no_bar_before_its_time(eager, monkeypatch):
    monkeypatch.setattr(bar, "BAR_AFTER_SECONDS", 3600)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert run(lambda x, y: x.sum()).count == 2
    assert terminal.text == ""


CELL = """
import time, exactperm as ep
from exactperm.execution import progress as bar
bar.BAR_AFTER_SECONDS = 0
slow = lambda x, y: time.sleep(0.01) or x.sum()
ep.two_sample(range(9), range(9, 18), slow, execution=ep.Execution(progress=True))
"""


def test_a_notebook_shows_the_bar_and_can_interrupt():
    kernel, client = start_new_kernel()
    try:
        client.execute(CELL)
        shown = ""
        while " left" not in shown:
            shown += client.get_iopub_msg(timeout=60)["content"].get("text", "")
        kernel.interrupt_kernel()
        assert client.get_shell_msg(timeout=60)["content"]["ename"] == "KeyboardInterrupt"
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert "\n" not in shown


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(bar, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_the_best_knowledge_of_the_time_left_is_shown(clock):
    shown = bar.Bar(began=0.0)
    assert shown.state(3) == (None, "0:00:03 so far")
    with shown.quoted(20), shown.quoted(1):
        assert shown.state(5) == (0.25, "about 0:00:15 left")
        assert shown.state(25) == (None, "0:00:25 so far")
        shown.update(0, 10**400)
        clock.now = 10
        shown.update(10**399, 10**400)
        assert shown.state(12) == (0.1, "0:01:28 left")
        shown.close()
        assert shown.state(12) == (0.6, "about 0:00:08 left")


def test_the_pace_leaves_out_resumed_work_and_compiling(clock):
    shown = bar.Bar(began=0.0)
    for clock.now, done in [(0, 500), (30, 501), (31, 600)]:
        shown.update(done, 996)
    assert shown.state(31) == (600 / 996, "0:00:04 left")


@pytest.mark.parametrize(
    ("seconds", "text"), [(59.6, "0:01:00"), (3725, "1:02:05"), (3e5, "3.47 days")]
)
def test_durations(seconds, text):
    assert bar.duration(seconds) == text
