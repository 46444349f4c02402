"""Lock files on file systems that have no locks, and by Windows' rules."""

import errno
import fcntl
import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from bsscli import locks
from bsscli.staging.workspace import clear_leftovers, workspace_for

ENOTSUPP = 524  # Linux's own, which cluster file systems let out


def fail_with(number):
    def fail(*_):
        raise OSError(number, "flock failed")

    return fail


@pytest.mark.parametrize("number", [ENOTSUPP, errno.EINVAL, errno.ENOLCK, errno.ENOSYS, errno.EIO])
def test_without_locks_a_run_goes_ahead_and_spares_other_runs(tmp_path, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", fail_with(number))
    with workspace_for(tmp_path / "mix", lambda *_: pytest.fail("it waits")) as workspace:
        clear_leftovers(tmp_path)
        assert workspace.new.is_dir()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("number", [errno.EAGAIN, errno.EACCES])
def test_only_these_errors_mean_that_another_run_holds_it(tmp_path, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", fail_with(number))
    with locks.try_lock(tmp_path / "lock", even_without_locks=True) as is_held:
        assert not is_held


@pytest.fixture
def try_lock_on_windows(monkeypatch):
    """The Windows branch, with stand-ins that keep its rules: an open file cannot be removed."""

    def locking(descriptor, *_):
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError(errno.EACCES, "Permission denied") from None

    def unlink(path):
        if str(path) in {file.path for file in psutil.Process().open_files()}:
            raise OSError(errno.EACCES, "The file is being used by another process")
        os.unlink(path)  # noqa: PTH108

    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(Path, "unlink", unlink)
    with monkeypatch.context() as briefly:
        briefly.setattr(sys, "platform", "win32")
        return runpy.run_path(locks.__file__)["try_lock"]


def test_on_windows_a_lock_excludes_others_and_leaves_no_file(tmp_path, try_lock_on_windows):
    path = tmp_path / "lock"
    with try_lock_on_windows(path) as first:
        for _ in range(2):
            with try_lock_on_windows(path, even_without_locks=True) as second:
                assert (first, second) == (True, False)
    assert not path.exists()


def test_on_windows_a_file_that_is_being_removed_is_waited_for(tmp_path, monkeypatch):
    attempts = iter([fail_with(errno.EACCES), os.open])
    with monkeypatch.context() as briefly:
        briefly.setattr(os, "open", lambda *arguments: next(attempts)(*arguments))
        with locks.try_lock(tmp_path / "lock") as is_held:
            assert is_held
