"""Compilation is announced and cached, and a cache that is stale, broken or full does no harm."""

import os
import re
import resource
import subprocess
import sys
from pathlib import Path

import pytest

import bsscli

CALLEE = """
from bsscli.kernels.jit import kernel

@kernel
def times(x):
    return {} * x
"""
PROGRAM = """
from bsscli.kernels.jit import announcing_compilation, kernel
from callee import times

@kernel
def answer(x):
    return times(x)

with announcing_compilation(lambda stage, done, total: print(stage.split()[0])):
    print(answer(21))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    command = [sys.executable, "-B", tmp_path / "program.py"]
    return lambda **how: subprocess.check_output(command, env=environment, text=True, **how).split()


def test_a_changed_callee_in_another_file_is_noticed_and_the_old_cache_goes(run, tmp_path):
    assert run() == ["Compiling", "42"]
    files = len(list(tmp_path.rglob("*.nb?")))
    (tmp_path / "callee.py").write_text(CALLEE.format(3))
    assert run() == ["Compiling", "63"]
    assert len(list(tmp_path.rglob("*.nb?"))) == files > 0


def test_all_compiled_code_lies_where_the_cache_looks_for_changes():
    package = Path(bsscli.__file__).parent
    compiling = re.compile(r"^@(kernel|inner|formula)|^(import|from) numba", re.MULTILINE)
    folders = {p.parent for p in package.rglob("*.py") if compiling.search(p.read_text("utf-8"))}
    assert folders == {package / "kernels", package / "kernels" / "lanes"}


def test_a_broken_cache_is_mended(run, tmp_path):
    run()
    next(tmp_path.rglob("program*.nbi")).write_bytes(b"")
    next(tmp_path.rglob("callee*.nbc")).write_bytes(b"not a pickle")
    assert run() == ["Compiling", "42"]
    assert run() == ["42"]


def test_runs_when_the_cache_is_full(run, tmp_path):
    def leave_no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))

    assert run(preexec_fn=leave_no_room) == ["Compiling", "42"]
    assert not list(tmp_path.rglob("*.nb*"))


def test_a_read_only_install_caches_in_the_users_folder(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in its place stops even root
    assert run() == ["Compiling", "42"]
    assert run() == ["42"]


def test_runs_with_nowhere_to_cache(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert run() == ["Compiling", "42"]


def test_a_second_process_compiles_the_later_kernels(tmp_path):
    program = """
import pathlib, sys, time
from bsscli.kernels import ahead, matrices
with ahead.compiling_ahead():
    matrices.multiply(*[matrices.identity(1, 1)] * 2)
    while not list(pathlib.Path(sys.argv[1]).rglob("matrices._eliminate*.nbc")):
        time.sleep(0.1)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "OMP_NUM_THREADS": "2"}
    subprocess.run(
        [sys.executable, "-c", program, tmp_path], env=environment, timeout=120, check=True
    )
    assert list(tmp_path.rglob("matrices._eliminate*.nbi"))
