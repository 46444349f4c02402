"""Compilation is announced and cached, and a cache that is stale, broken or full does no harm."""

import os
import re
import resource
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from takes import PROGRAM as BSSCLI
from takes import QUICK, read_stems, separate, write_take

import bsscli
from bsscli.kernels.internals import OLDEST, TOO_NEW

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


def test_with_numbas_jit_disabled_our_kernels_compile_and_the_callers_do_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    separate(write_take("mix.wav"))
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    subprocess.run([*BSSCLI, "separate", "mix.wav", *QUICK, "-o", "disabled"], check=True)
    np.testing.assert_allclose(read_stems("disabled/mix"), read_stems("out/mix"), atol=1e-5)
    program = """
import numba
from bsscli.kernels import matrices
matrices.inverse(matrices.identity(1, 1))
assert numba.njit(own := lambda: 1) is own
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.parametrize("jobs", ["1", "2"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("numba.__version__ = '1.0.0rc1'", "it is version 1.0.0rc1"),
        ("del numba.core.caching.IndexDataCacheFile", "cannot import name 'IndexDataCacheFile'"),
    ],
)
def test_a_numba_that_we_do_not_know_is_refused(change, cause, jobs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sitecustomize.py").write_text(f"import numba.core.caching\n{change}")
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{Path(bsscli.__file__).parents[1]}")
    command = [*BSSCLI, "separate", write_take("a.wav"), write_take("b.wav"), "--jobs", jobs]
    done = subprocess.run(command, capture_output=True, text=True)
    error, remedy = done.stderr.splitlines()[:2]
    assert (done.returncode, Path("separated").exists()) == (1, False)
    assert error.startswith("Error: ") and f"numba cannot be used: {cause}" in error
    assert "Traceback" not in done.stderr
    assert remedy.startswith('Run: pip install "numba>=')


def test_the_package_asks_for_the_releases_of_numba_that_it_takes():
    project = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    assert '"numba>={}.{},<{}.{};'.format(*OLDEST, *TOO_NEW) in project
