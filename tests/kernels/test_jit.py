"""Compilation is announced, is cached, and does without a cache where none can be written."""

import os
import subprocess
import sys

import pytest

PROGRAM = """
from bsscli.kernels.jit import announcing_compilation, kernel

@kernel
def double(x):
    return 2 * x

with announcing_compilation(lambda stage, done, total: print(stage.split()[0])):
    print(double(21))
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    command = [sys.executable, tmp_path / "program.py"]
    return lambda: subprocess.check_output(command, env=environment, text=True).split()


def test_a_read_only_install_caches_in_the_users_folder(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in its place stops even root
    assert run() == ["Compiling", "42"]
    assert run() == ["42"]


def test_runs_with_nowhere_to_cache(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert run() == ["Compiling", "42"]
