"""Many inputs in a call: one failure costs one input, and a second call does only what is left."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from takes import (
    ENDLESS,
    contents,
    finish,
    listing,
    read_stems,
    separate,
    start,
    wait_until,
    workspaces,
    write_take,
)

from bsscli.jobs.batch import run_batch
from bsscli.jobs.job import SeparateRequest
from bsscli.jobs.planning import plan_jobs
from bsscli.jobs.processes import Processes
from bsscli.options import Options
from bsscli.recipe.method import Method


@pytest.fixture(autouse=True)
def takes(in_empty_folder):
    for seed, name in enumerate("abc"):
        write_take(f"takes/{name}.wav", seed=seed)


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_file_fails_alone_and_jobs_do_not_change_the_stems(jobs):
    Path("takes/b.wav").write_text("not audio")
    result = separate("takes", "--jobs", jobs, "--json")
    assert result.exit_code == 1
    assert listing("out") == ["a", "c"]
    assert "2 separated, 0 skipped, 1 failed.\n  failed: takes/b.wav" in result.stderr
    lines = {line["input"]: line for line in map(json.loads, result.stdout.splitlines())}
    assert {name for name in lines if "error" in lines[name]} == {"takes/b.wav"}
    assert len(lines) == 3
    separate("takes/c.wav", "-o", "alone")
    np.testing.assert_array_equal(read_stems("out/c"), read_stems("alone/c"))


def test_a_bug_on_one_input_does_not_stop_the_rest(monkeypatch):
    monkeypatch.delenv("BSSCLI_DEBUG", raising=False)
    monkeypatch.setattr("bsscli.jobs.separating.write_stems", lambda *_: 1 / 0)
    result = separate("takes")
    assert result.exit_code == 1
    assert result.stderr.count("ZeroDivisionError") == 3
    assert not Path("out").exists()


def test_namesakes_get_separate_folders():
    assert separate(write_take("a/mix.wav"), write_take("b/mix.wav", seed=1)).exit_code == 0
    assert not np.array_equal(read_stems("out/a/mix"), read_stems("out/b/mix"))


def test_skip_existing_redoes_only_what_is_incomplete_or_changed():
    separate("takes")
    untouched = contents("out/a")
    Path("out/b/source_2.wav").unlink()
    write_take("takes/c.wav", seed=0)
    result = separate("takes", "--skip-existing")
    assert result.exit_code == 0
    assert "2 separated, 1 skipped, 0 failed" in result.stderr
    assert "Notice" not in result.stderr
    assert contents("out/a") == untouched
    assert "source_2.wav" in listing("out/b")
    np.testing.assert_array_equal(read_stems("out/c"), read_stems("out/a"))


def test_skipping_a_result_of_other_settings_says_so():
    separate("takes/a.wav")
    result = separate("takes/a.wav", "--skip-existing", "--seed", 5, "--json")
    assert "another --seed" in result.stderr
    assert json.loads(result.stdout)["settings"]["seed"] == 0


def test_a_worker_that_dies_fails_only_its_own_input():
    method = Method(algo="auxiva", preset="paper", window=512, iterations=500)
    jobs = plan_jobs(["takes"], Path("out"), SeparateRequest(options=Options(method=method))).jobs
    outcomes, killed = {}, []

    def kill_first_worker(job, stage, done, total):
        for child in psutil.Process().children() if job is jobs[0] and not killed else ():
            if any(file.path.endswith("takes/a.wav") for file in child.open_files()):
                child.kill()
                killed.append(child)

    def note(outcome):
        outcomes[outcome.job.folder.name] = outcome.error

    run_batch(jobs, Processes(2), note, kill_first_worker)
    assert "takes/a.wav: Its worker died (signal 9)" in outcomes.pop("a")
    assert outcomes == {"b": "", "c": ""}
    assert listing("out") == ["b", "c"]


def start_two_workers():
    process = start("takes", "--jobs", "2", method=ENDLESS)
    wait_until(lambda: len(workspaces()) == 2)
    return process


def test_ctrl_c_stops_the_workers_and_leaves_nothing():
    process = start_two_workers()
    os.killpg(process.pid, signal.SIGINT)
    result = finish(process)
    assert (result.returncode, result.stderr) == (130, "Error: Interrupted.\n")
    assert not Path("out").exists()


def test_workers_do_not_outlive_a_killed_batch():
    process = start_two_workers()
    process.kill()
    finish(process)  # returns once no worker holds the pipes open
    assert separate("takes/c.wav").exit_code == 0
    assert listing("out") == ["c"]
