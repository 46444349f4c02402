"""Compilation is announced and cached, and a cache that is stale, broken or full does no harm."""

import os
import re
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from takes import PROGRAM as BSSCLI
from takes import QUICK, read_stems, separate, write_take

import bsscli
from bsscli.kernels import machine_code
from bsscli.kernels.compiler import object_files
from bsscli.kernels.internals import OLDEST, TOO_NEW
from bsscli.kernels.jit import kernel
from bsscli.progress import COMPILING

CALLEE = """
from bsscli.kernels.jit import inner

@inner
def times(x):
    return {} * x
"""
PROGRAM = """
import numpy as np
from bsscli.kernels.jit import announcing_compilation, kernel
from callee import times

@kernel
def answer(x, result):
    result[0] = times(x)

with announcing_compilation(lambda stage, done, total: print(stage.split()[0])):
    answer(21, result := np.zeros(1, int))
print(*result)
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}
    command = [sys.executable, "-B", tmp_path / "program.py"]

    def run(preexec_fn=None, **settings):
        how = {"env": environment | settings, "preexec_fn": preexec_fn}
        return subprocess.check_output(command, text=True, **how).split()

    return run


def test_a_changed_callee_in_another_file_is_noticed_and_the_old_cache_goes(run, tmp_path):
    assert run() == ["Compiling", "42"]
    files = len(list(tmp_path.rglob("*.code")))
    (tmp_path / "callee.py").write_text(CALLEE.format(3))
    assert run() == ["Compiling", "63"]
    assert len(list(tmp_path.rglob("*.code"))) == files > 0


def test_all_compiled_code_lies_where_the_cache_looks_for_changes():
    package = Path(bsscli.__file__).parent
    compiling = re.compile(r"^@(kernel|inner|formula)|^(import|from) numba", re.MULTILINE)
    folders = {p.parent for p in package.rglob("*.py") if compiling.search(p.read_text("utf-8"))}
    assert folders == {package / "kernels", package / "kernels" / "lanes"}


@pytest.mark.parametrize("damage", [lambda code: b"", lambda code: code[:-99] + bytes(99)])
def test_a_broken_cache_is_mended(run, tmp_path, damage):
    run()
    [path] = tmp_path.rglob("*.code")
    path.write_bytes(damage(path.read_bytes()))
    assert run() == ["Compiling", "42"]
    assert run() == ["42"]


def test_code_for_another_processor_is_not_run_and_stays(run):
    run()
    assert run(NUMBA_CPU_NAME="generic") == ["Compiling", "42"]
    assert run() == run(NUMBA_CPU_NAME="generic") == ["42"]


def test_a_run_whose_kernels_are_kept_does_without_numba(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    separate(write_take("mix.wav"))
    command = [sys.executable, "-X", "importtime", "-m", "bsscli", "separate", "mix.wav", *QUICK]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "llvmlite" in imported and "numba" not in imported


@kernel
def _describe(pair, table, number, fraction, flag, result):
    for n in range(len(pair)):
        result[n] = pair[n][len(pair[n]) - 1]
    result[2], result[3], result[4] = table.shape[0], table.size, table[1, 2].imag
    result[5], result[6], result[7] = number, fraction, flag


@pytest.mark.parametrize(
    "numbers", [(-(2**40), 0.1, True), (np.int8(-3), np.float32(2), np.False_)]
)
def test_a_kernel_sees_its_arguments_as_they_are(numbers):
    table, result = (1j * np.arange(60.0).reshape(5, 12)).T[::-2], np.zeros(16)[::2]
    _describe((np.arange(3), np.arange(9)), table, *numbers, result)
    assert result.tolist() == [2, 8, 6, 30, table[1, 2].imag, *numbers]


@pytest.mark.parametrize("wrong", [None, [1.0], (), (1, 2), (np.zeros(1), np.zeros(1, int))])
def test_a_kernel_refuses_what_it_cannot_read(wrong):
    with pytest.raises(TypeError, match="cannot take"):
        _describe(wrong)


@kernel
def _count(step, result):
    for n in range(0, 3, step):
        result[0] += n


def test_an_exception_in_a_kernel_is_not_lost():
    with pytest.raises(RuntimeError, match="count raised"):
        _count(0, np.zeros(1))


def test_runs_when_the_cache_is_full(run, tmp_path):
    def leave_no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))

    assert run(preexec_fn=leave_no_room) == ["Compiling", "42"]
    assert not list(tmp_path.rglob("answer*"))


def test_a_read_only_install_caches_in_the_users_folder(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # a file in its place stops even root
    assert run() == ["Compiling", "42"]
    assert run() == ["42"]


def test_runs_with_nowhere_to_cache(run, tmp_path):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert run() == ["Compiling", "42"]


def test_a_kernel_that_two_want_at_once_is_compiled_once(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "_folders", lambda _: [tmp_path])
    builds, files = [], object_files(_count, (int, (np.dtype(float), 1, True)))

    def build():
        builds.append(time.sleep(0.3))
        return files

    with ThreadPoolExecutor() as pool:
        assert all(pool.map(lambda _: machine_code.load(_count.__wrapped__, "", build), range(2)))
    assert len(builds) == 1
    assert [path.suffix for path in tmp_path.iterdir()] == [".code"]


def test_a_process_that_was_stopped_while_compiling_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(machine_code, "LONGEST_WAIT", 0.1)
    with machine_code._claimed([tmp_path / "a.code"]), machine_code._claimed([tmp_path / "a.code"]):
        assert [path.name for path in tmp_path.iterdir()] == ["a.claim"]
    assert not list(tmp_path.iterdir())


def test_a_second_process_compiles_the_later_kernels(tmp_path):
    program = """
import pathlib, sys, time
from bsscli.kernels import ahead, matrices
with ahead.compiling_ahead(2):
    matrices.multiply(*[matrices.identity(1, 1)] * 2)
    while not list(pathlib.Path(sys.argv[1]).rglob("_eliminate*.code")):
        time.sleep(0.1)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "OMP_NUM_THREADS": "2"}
    subprocess.run(
        [sys.executable, "-c", program, tmp_path], env=environment, timeout=120, check=True
    )
    assert list(tmp_path.rglob("_improve*.code"))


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
        ("del numba.core.registry.cpu_target", "cannot import name 'cpu_target'"),
    ],
)
def test_a_numba_that_we_do_not_know_is_refused(change, cause, jobs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sitecustomize.py").write_text(f"import numba.core.registry\n{change}")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path}{os.pathsep}{Path(bsscli.__file__).parents[1]}")
    command = [*BSSCLI, "separate", write_take("a.wav"), write_take("b.wav"), "--jobs", jobs]
    done = subprocess.run(command, capture_output=True, text=True)
    error, remedy = done.stderr.replace(f"{COMPILING}.\n", "").splitlines()[:2]
    assert (done.returncode, Path("separated").exists()) == (1, False)
    assert error.startswith("Error: ") and f"numba cannot be used: {cause}" in error
    assert "Traceback" not in done.stderr
    assert remedy.startswith('Run: pip install "numba>=')


def test_the_package_asks_for_the_releases_of_numba_that_it_takes():
    project = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    assert '"numba>={}.{},<{}.{};'.format(*OLDEST, *TOO_NEW) in project
