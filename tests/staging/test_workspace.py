"""A folder that is changed in place has its last file only while it is whole."""

import itertools
import json
import shutil
from pathlib import Path

import pytest

from bsscli.staging.workspace import Workspace, clear_leftovers, workspace_for

OLD = {"parts/1": "old", "parts/2": "old", "stale/3": "old", "last": "old"}
NEW = {"parts/1": "new", "parts/2": "new", "last": "new"}
USERS = {"parts/notes": "mine"}


class Killed(BaseException):
    pass


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def visible(folder):
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    return {n: path.read_text() for n, path in files.items() if path.is_file() and n[0] != "."}


def publish_until(folder, last_step, monkeypatch):
    """Stops dead, with no tidying up, before that move. Returns whether it got to the end."""
    steps, replace = itertools.count(), Path.replace

    def move(source, target):
        if next(steps) == last_step:
            raise Killed
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", move)
        patch.setattr(Workspace, "clear", lambda _: None)
        try:
            with workspace_for(folder, in_place=True) as workspace:
                write(workspace.new, NEW)
                workspace.publish(list(NEW), replacing=list(OLD))
        except Killed:
            return False
    return True


def test_an_exchange_that_is_broken_off_at_any_step_is_finished_later(tmp_path, monkeypatch):
    folder = tmp_path / "scene"
    for step in itertools.count():
        write(folder, OLD | USERS)
        is_over = publish_until(folder, step, monkeypatch)
        assert visible(folder) in (OLD | USERS, NEW | USERS) or "last" not in visible(folder)
        clear_leftovers(folder)
        assert visible(folder) == NEW | USERS
        assert sorted(path.name for path in folder.iterdir()) == ["last", "parts"]
        if is_over:
            break
        shutil.rmtree(folder)
    assert step == len(OLD) + len(NEW)


@pytest.mark.parametrize("journal", [json.dumps(["", ["../precious"], []]), "[", "[1, 2, 3]"])
def test_a_damaged_journal_removes_nothing(tmp_path, journal):
    files = {"precious": "mine", f"scene/.bsscli-{'0' * 16}/exchange.json": journal}
    write(tmp_path, files | {f"scene/.bsscli-{'0' * 16}/old/0": "mine too"})
    before = visible(tmp_path)
    clear_leftovers(tmp_path / "scene")
    assert visible(tmp_path) == before
