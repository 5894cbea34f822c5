"""Compiling survives a bad cache and a fork, and waits while a twin is cheaper."""

import importlib.util
import os
import pickle
import re
import signal
import sys
import threading
import time
from pathlib import Path

import numba
import pytest
from numba.extending import overload

from exactperm.kernels import jit, shift

SOURCE = """
from exactperm.kernels.jit import kernel, shared

@shared
def doubled(value):
    return 2 * value

@kernel
def odd(value):
    return doubled(value) + 1
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives a kernel as each new process would find it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "sample.py").write_text(SOURCE)

    def load():
        spec = importlib.util.spec_from_file_location("sample", tmp_path / "sample.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "sample", module)
        spec.loader.exec_module(module)
        return module.odd

    return load


def came_from_cache(kernel):
    assert kernel(3) == 7
    return bool(kernel._dispatcher.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_a_damaged_cache_is_mended(fresh, tmp_path, suffix, kept):
    assert not came_from_cache(fresh())
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:kept])
    assert not came_from_cache(fresh())
    assert came_from_cache(fresh())


def test_a_cache_that_cannot_be_read_or_mended_is_done_without(fresh, tmp_path):
    assert not came_from_cache(fresh())
    (index,) = tmp_path.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    kernel = fresh()
    assert not came_from_cache(kernel)
    assert kernel(0.25) == 1.5


def test_a_full_disk_is_no_error(fresh, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert not came_from_cache(fresh())
    assert not list(tmp_path.rglob("*.nb*"))


@pytest.mark.skipif(sys.platform != "linux", reason="The user's cache folder is set by XDG")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_package_uses_the_users_cache_or_none(fresh, tmp_path, has_home):
    # A file in a folder's place stops the superuser too, which permissions do not.
    (tmp_path / "__pycache__").touch()
    if not has_home:
        (tmp_path / "home").touch()
    assert not came_from_cache(fresh())
    assert came_from_cache(fresh()) == has_home


def test_a_fault_in_a_kernel_is_not_taken_for_one_in_the_cache(fresh):
    with pytest.raises(numba.TypingError):
        fresh()(None)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="No fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_forked_while_a_thread_compiles_can_compile(fresh):
    begun = threading.Event()

    def slow():
        pass

    @overload(slow)
    def compiled_slowly():
        begun.set()
        time.sleep(0.2)
        return lambda: 1

    kernel = fresh()
    thread = threading.Thread(target=jit.interruptible(numba.njit(lambda: slow())))
    thread.start()
    assert begun.wait(60)
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(60)
            os._exit(kernel(3))
        finally:
            os._exit(1)
    thread.join()
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 7


def test_a_twin_stands_in_until_compiling_or_loading_pays(fresh, monkeypatch):
    def calls_of_the_twin():
        monkeypatch.setattr(jit, "_spent_by_all", 0.0)
        monkeypatch.setattr(jit, "_is_loaded", False)
        kernel, calls = fresh(), []
        kernel.twin(lambda _: 1.0)(lambda value: calls.append(value) or 2 * value + 1)
        assert [kernel(value) for value in range(9)] == list(range(1, 19, 2))
        return len(calls)

    monkeypatch.setattr(jit.Patience, "loading", 2.5)
    monkeypatch.setattr(jit.Patience, "compiling", 5.5)
    assert [calls_of_the_twin(), calls_of_the_twin()] == [5, 2]


def test_a_kernel_is_pickled_by_its_name():
    assert pickle.loads(pickle.dumps(shift.add_items)) is shift.add_items


def test_no_private_name_of_numba_is_used():
    source = Path(jit.__file__).read_text()
    assert not re.findall(r"numba\.core|(?:numba|dispatcher)\._", source)
