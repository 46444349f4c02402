"""`--scheduler` against a real Dask scheduler and workers, all on the loopback interface."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
import pytest
from takes import QUICK, finish, listing, read_stems, separate, start, wait_until, write_take

from bsscli.errors import BsscliError
from bsscli.jobs.executors.cluster import Cluster
from bsscli.jobs.job import Job, Request

distributed = pytest.importorskip("distributed")
SLOWER = (*QUICK[:-1], "300")


@pytest.fixture
def scheduler():
    with distributed.LocalCluster(
        n_workers=0,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


@pytest.fixture
def workers(scheduler, tmp_path_factory):
    """Two, in another working directory, and with no nanny to bring a dead one back."""
    command = [
        *(sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address),
        *("--host", "127.0.0.1", "--nthreads", "1", "--no-nanny"),
        *("--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    ]
    with ExitStack() as stack:
        processes = []
        for _ in range(2):
            folder = tmp_path_factory.mktemp("worker")
            process = psutil.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(lambda process=process: process.poll() is None and process.kill())
            processes.append(process)
        wait_until(lambda: len(scheduler.scheduler.workers) == 2)
        yield processes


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
        list(cluster.run([Job(("mix.wav",), Path("out/mix"), Request())], print))


def test_a_scheduler_that_goes_away_ends_the_batch(scheduler):
    batch = start(str(write_take("mix.wav")), "--scheduler", scheduler.scheduler_address)
    wait_until(lambda: scheduler.scheduler.tasks)
    scheduler.close()
    result = finish(batch)
    assert result.returncode == 1
    assert "--skip-existing" in result.stderr
    assert len(result.stderr.splitlines()) == 1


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
