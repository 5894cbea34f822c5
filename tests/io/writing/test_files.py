import os
import stat

import pytest

from exactperm.io.writing.files import check_writable, replacing, same_file


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.txt"
    path.write_text("old")
    return path


def test_an_interrupted_write_leaves_the_old_file_and_no_other(old):
    with pytest.raises(KeyboardInterrupt), replacing(old) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_a_link_and_the_permissions_survive(old):
    old.chmod(0o640)
    link = old.with_name("link")
    link.symlink_to(old)
    with replacing(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert old.read_text() == "new"
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with replacing(pipe) as file:
            file.write(b"new")
        assert reader.read() == b"new"
    assert pipe.is_fifo()


def test_checking_leaves_no_trace(old):
    check_writable(old)
    check_writable(old.with_name("new.txt"))
    assert list(old.parent.iterdir()) == [old]
    assert old.read_text() == "old"
    for bad in (old.parent, old.parent / "absent" / "new.txt", old / "new.txt"):
        with pytest.raises(OSError):
            check_writable(bad)


def test_names_of_files_not_yet_made_are_compared(tmp_path):
    (tmp_path / "here").symlink_to(tmp_path)
    assert same_file(tmp_path / "a", tmp_path / "here" / "a")
    assert not same_file(tmp_path / "a", tmp_path / "b")
