import errno
import os
import subprocess
import sys

import pytest

from pyomo_truss import ProblemError
from pyomo_truss.io.atomic import check_writable, write_atomically

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links, modes and pipes")


def test_write_atomically_full_disk_leaves_only_old_file(tmp_path, monkeypatch):
    def raise_disk_full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    write_atomically(tmp_path / "result", "old")
    monkeypatch.setattr(os, "fsync", raise_disk_full)
    with pytest.raises(ProblemError, match="No space left"):
        write_atomically(tmp_path / "result", b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@posix_only
def test_write_atomically_symlink_keeps_link_and_permissions(tmp_path):
    (tmp_path / "target").touch(mode=0o600)
    (tmp_path / "link").symlink_to("target")
    write_atomically(tmp_path / "link", "é")
    assert (tmp_path / "target").read_bytes() == "é".encode()
    assert (tmp_path / "target").stat().st_mode & 0o777 == 0o600


def test_write_atomically_new_file_has_default_permissions(tmp_path):
    (tmp_path / "reference").touch()
    write_atomically(tmp_path / "result", "text")
    assert (tmp_path / "result").stat().st_mode == (tmp_path / "reference").stat().st_mode


@posix_only
def test_write_atomically_file_open_in_process_is_replaced(tmp_path):
    (tmp_path / "7").write_text("old")
    with open(tmp_path / "7", "a"):
        write_atomically(tmp_path / "7", "new")
    assert (tmp_path / "7").read_text() == "new"


@posix_only
def test_write_atomically_fifo_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        check_writable(tmp_path / "pipe")
        write_atomically(tmp_path / "pipe", "text")
        assert reader.read() == b"text"


@posix_only
@pytest.mark.parametrize(
    ("name", "redirection", "expected"),
    [
        ("/dev/stdout", ">>", "old before new after "),
        ("/dev/stdout", ">", "before new after "),
        ("link", ">>", "old before new after "),
        ("runs.log", ">>", "old before new after "),
        ("/dev/stderr", "2>>", "old new "),
        ("/dev/fd/7", "7>>", "old new "),
        ("link7", "7>>", "old new "),
    ],
)
def test_write_atomically_redirected_file_is_appended_to(name, redirection, expected, tmp_path):
    (tmp_path / "runs.log").write_text("old ")
    (tmp_path / "link").symlink_to("/dev/stdout")
    (tmp_path / "link7").symlink_to("/dev/fd/7")
    script = (
        "from pyomo_truss.io.atomic import write_atomically as write\n"
        f"print(end='before '); write({name!r}, 'new '); print(end='after ')"
    )
    command = ["/bin/sh", "-c", f'"$@" {redirection} runs.log', "sh", sys.executable, "-c", script]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert (tmp_path / "runs.log").read_text() == expected


@posix_only
def test_write_atomically_read_only_descriptor_raises(tmp_path):
    (tmp_path / "input").write_text("kept")
    with open(tmp_path / "input") as file:
        for function in (check_writable, lambda path: write_atomically(path, "new")):
            with pytest.raises(ProblemError, match="cannot write"):
                function(f"/dev/fd/{file.fileno()}")
    assert (tmp_path / "input").read_text() == "kept"


def test_check_writable_valid_path_creates_nothing(tmp_path):
    check_writable(tmp_path / "result")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    "name", ["", "missing/result", "x" * 300], ids=["directory", "no directory", "too long"]
)
def test_check_writable_invalid_path_raises(name, tmp_path):
    with pytest.raises(ProblemError, match="cannot write"):
        check_writable(tmp_path / name)
