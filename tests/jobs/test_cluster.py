"""`--scheduler` against a real Dask scheduler and workers, all on the loopback interface."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest
from takes import QUICK, finish, listing, read_stems, separate, start, wait_until, write_take

from bsscli.errors import BsscliError
from bsscli.jobs.cluster import Cluster
from bsscli.jobs.job import Job, SeparateRequest
from bsscli.progress import NO_WORKERS

distributed = pytest.importorskip("distributed")
SLOWER = (*QUICK[:-1], "300")
JOB = Job(("mix.wav",), Path("out/mix"), SeparateRequest())
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
STAND_INS = {"no bsscli": "raise ModuleNotFoundError", "bsscli 0.0.1": "__version__ = '0.0.1'"}


@pytest.fixture
def scheduler():
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@contextmanager
def dask_program(name, *arguments, **popen):
    command = [sys.executable, "-m", f"distributed.cli.dask_{name}", *arguments, *ON_LOOPBACK]
    with psutil.Popen(command, stderr=subprocess.DEVNULL, **popen) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


@contextmanager
def worker_of(scheduler, *arguments, **popen):
    """With no nanny to bring it back if it dies."""
    before = len(scheduler.scheduler.workers)
    options = (scheduler.scheduler_address, "--nthreads", "1", "--no-nanny", *arguments)
    with dask_program("worker", *options, **popen) as process:
        wait_until(lambda: len(scheduler.scheduler.workers) > before)
        yield process


@pytest.fixture
def workers(scheduler, tmp_path_factory):
    """Two, in another working directory."""
    with ExitStack() as stack:
        folders = [tmp_path_factory.mktemp("worker") for _ in range(2)]
        yield [stack.enter_context(worker_of(scheduler, cwd=folder)) for folder in folders]


def with_stand_in(kind):
    """An environment in which another module is found under our name."""
    Path("stand-in").mkdir()
    Path("stand-in/bsscli.py").write_text(STAND_INS[kind])
    return {**os.environ, "PYTHONPATH": str(Path("stand-in").absolute())}


def start_waiting(scheduler):
    batch = start(str(write_take("mix.wav")), "--scheduler", scheduler.scheduler_address)
    wait_until(lambda: set(scheduler.scheduler.clients) - {"fire-and-forget"})
    time.sleep(0.5)  # for the client to hear that it has joined
    return batch


def test_a_batch_survives_a_worker_killed_in_the_middle_of_a_file(scheduler, workers):
    names = [write_take(f"takes/{name}.wav").stem for name in "abcdef"]
    Path("takes/bad.wav").write_text("not audio")
    batch = start("takes", "--scheduler", scheduler.scheduler_address, method=SLOWER)
    wait_until(lambda: list(Path("out").glob("?/run.json")))
    wait_until(lambda: any("takes" in file.path for file in workers[0].open_files()))
    workers[0].kill()
    result = finish(batch)
    assert result.returncode == 1
    assert "6 separated, 0 skipped, 1 failed" in result.stderr
    assert "Traceback" not in result.stderr
    assert listing("out") == names
    separate("takes/a.wav", *SLOWER, "-o", "local")
    for name in names:
        np.testing.assert_array_equal(read_stems(f"out/{name}"), read_stems("local/a"))


def test_a_scheduler_without_workers_is_given_up_on(scheduler):
    cluster = Cluster(scheduler.scheduler_address, patience_seconds=0.5)
    with pytest.raises(BsscliError, match="no workers"):
        list(cluster.run([JOB], print))


def test_a_scheduler_that_goes_away_ends_the_batch(scheduler):
    batch = start_waiting(scheduler)
    scheduler.close()
    result = finish(batch)
    assert result.returncode == 1
    assert "--skip-existing" in result.stderr
    assert len(result.stderr.replace(f"{NO_WORKERS}.\n", "").splitlines()) == 1


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_waiting_batch_can_be_stopped(scheduler, number):
    batch = start_waiting(scheduler)
    batch.send_signal(number)
    result = finish(batch)
    assert result.returncode == 128 + number
    assert "Traceback" not in result.stderr


def test_paused_workers_do_not_count_and_are_named(scheduler):
    cluster, stages = Cluster(scheduler.scheduler_address, patience_seconds=1), []
    with worker_of(scheduler, "--memory-limit", "1MB"), pytest.raises(BsscliError, match="paused"):
        (worker,) = scheduler.scheduler.workers.values()
        wait_until(lambda: worker.status.name == "paused")
        list(cluster.run([JOB], lambda job, stage, *_: stages.append(stage)))
    assert set(stages) == {NO_WORKERS}


@pytest.mark.parametrize("kind", STAND_INS)
def test_a_worker_without_our_version_is_named_before_any_work(scheduler, kind):
    with worker_of(scheduler, env=with_stand_in(kind)) as worker:
        result = separate(write_take("mix.wav"), "--scheduler", scheduler.scheduler_address)
        (address,) = scheduler.scheduler.workers
        assert worker.poll() is None
    assert result.exit_code == 1
    assert result.stderr.startswith(f"Error: The worker at {address} has {kind}. Install bsscli")
    assert not Path("out").exists()


@pytest.mark.parametrize("kind", STAND_INS)
def test_a_scheduler_without_our_version_is_named(kind):
    options = ("--port", "0", "--scheduler-file", "scheduler.json")
    with dask_program("scheduler", *options, env=with_stand_in(kind)):
        wait_until(lambda: Path("scheduler.json").exists() and Path("scheduler.json").read_text())
        address = json.loads(Path("scheduler.json").read_text())["address"]
        result = separate(write_take("mix.wav"), "--scheduler", address)
    assert result.stderr.startswith(f"Error: The scheduler at {address} has {kind}. Install bsscli")


def test_an_unreachable_scheduler_is_one_line_of_error():
    with socket.socket() as reserved:  # bound, so that nobody else listens there
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        result = finish(start(str(write_take("mix.wav")), "--scheduler", address))
    assert result.returncode == 1
    assert result.stderr.startswith(f"Error: No Dask scheduler answers at {address}.")
    assert len(result.stderr.splitlines()) == 1
    assert not Path("out").exists()


@pytest.mark.parametrize("address", ["nonsense://127.0.0.1:0", "tcp://127.0.0.1", ""])
def test_what_is_no_address_is_wrong_usage(address):
    result = separate(write_take("mix.wav"), "--scheduler", address)
    assert result.exit_code == 2
    assert "tcp://HOST:8786" in result.stderr


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = separate(write_take("mix.wav"), "--scheduler", "tcp://127.0.0.1:0")
    assert result.exit_code == 1
    assert "[cluster]" in result.stderr
