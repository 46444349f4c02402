"""Jobs carried out on an existing Dask cluster that sees the same files under the same paths."""

import logging
import pkgutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any

from bsscli import __version__
from bsscli.errors import BsscliError, MissingExtraError, OptionError
from bsscli.jobs.job import Job, OnJobProgress, Outcome, Outcomes
from bsscli.jobs.running import run_job
from bsscli.progress import NO_WORKERS

if TYPE_CHECKING:
    from distributed import Client, Future

_POLL_SECONDS = 1
_VERSION_NAME = "bsscli:__version__"  # looked up by the standard library, which every machine has
_RESUME = "Run again with --skip-existing to do what is left."


@dataclass(frozen=True)
class Cluster:
    address: str
    connect_seconds: float = 3
    patience_seconds: float = 60  # with no worker running; a cluster may be starting some

    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes:
        """Dask gives a dead worker's jobs to another. It passes on no progress from within one."""
        jobs = [job.absolute() for job in jobs]
        with self._connect() as client:
            watch = _Watch(self, client, partial(on_progress, jobs[0], NO_WORKERS, 0, 1))
            while not watch.has_workers():
                time.sleep(_POLL_SECONDS)
            # A task has one of its worker's threads, and must keep to it.
            futures = client.map(run_job, jobs, threads=1, pure=False)
            pending = {future.key: job for future, job in zip(futures, jobs, strict=True)}
            finished: SimpleQueue[Future] = SimpleQueue()
            for future in futures:
                future.add_done_callback(finished.put)
            while pending:
                watch.has_workers()  # more may join at any time, and are checked
                try:
                    future = finished.get(timeout=_POLL_SECONDS)
                except Empty:
                    continue
                if future.cancelled():
                    raise _lost(self.address)
                yield _outcome(pending.pop(future.key), future)
                future.release()  # or it would be done again, should its worker die later

    def _connect(self) -> "Client":
        try:
            from distributed import Client
            from distributed.comm import get_address_host_port
        except ImportError:
            raise MissingExtraError("--scheduler", "cluster") from None
        for name in ("distributed", "distributed.client"):  # tracebacks of what we say in a line
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
        try:
            get_address_host_port(self.address)  # a client that trips over it cannot close itself
            return Client(self.address, timeout=self.connect_seconds, set_as_default=False)
        except (ValueError, TypeError, NotImplementedError) as error:
            raise OptionError(
                f"--scheduler takes an address such as tcp://HOST:8786, not '{self.address}'."
            ) from error
        except (OSError, RuntimeError) as error:
            raise BsscliError(
                f"No Dask scheduler answers at {self.address}. Check the address, and that it runs."
            ) from error


class _Watch:
    """Checks that each machine has our version, and that the batch can go on."""

    def __init__(self, cluster: Cluster, client: "Client", on_waiting: Callable[[], None]) -> None:
        self._cluster, self._client, self._on_waiting = cluster, client, on_waiting
        self._checked: set[str] = set()
        self._last_staffed = time.monotonic()
        version: str | ImportError
        with _asking(cluster.address):  # it unpickles the jobs, so it needs bsscli too
            try:
                version = client.run_on_scheduler(pkgutil.resolve_name, _VERSION_NAME)
            except ImportError as error:
                version = error
        _check_version(f"The scheduler at {cluster.address}", version)

    def has_workers(self) -> bool:
        """Whether any can work. Raises once none could for too long."""
        address, patience = self._cluster.address, self._cluster.patience_seconds
        with _asking(address):
            workers = self._client.sync(self._client.scheduler.identity)["workers"]
        self._check([worker for worker in workers if worker not in self._checked])
        if any(map(_is_at_work, workers.values())):
            self._last_staffed = time.monotonic()
            return True
        self._on_waiting()
        if time.monotonic() - self._last_staffed < patience:
            return False
        if workers:
            cause = "are paused for lack of memory. Give them 2 GB a thread with --memory-limit"
            raise BsscliError(f"All workers of the scheduler at {address} {cause}. {_RESUME}")
        raise BsscliError(
            f"The scheduler at {address} has had no workers for {patience:g} s. Start some. "
            f"{_RESUME}"
        )

    def _check(self, workers: list[str]) -> None:
        if not workers:
            return
        with _asking(self._cluster.address):
            versions = self._client.run(
                pkgutil.resolve_name, _VERSION_NAME, workers=workers, on_error="return"
            )
        for worker, version in sorted(versions.items()):
            if isinstance(version, str | ImportError):  # any other error: it has just left
                _check_version(f"The worker at {worker}", version)
                self._checked.add(worker)


def _is_at_work(worker: dict[str, Any]) -> bool:
    """A paused worker takes no new job, but finishes the one that it has."""
    is_executing = worker["metrics"].get("task_counts", {}).get("executing", 0) > 0
    return worker["status"] == "running" or is_executing


def _check_version(machine: str, version: str | ImportError) -> None:
    if version != __version__:
        found = "no bsscli" if isinstance(version, ImportError) else f"bsscli {version}"
        raise BsscliError(
            f"{machine} has {found}. Install bsscli {__version__} there, and start it again."
        )


@contextmanager
def _asking(address: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # which kind depends on how far the client has shut down
        raise _lost(address) from error


def _lost(address: str) -> BsscliError:
    return BsscliError(f"The scheduler at {address} has dropped the batch. {_RESUME}")


def _outcome(job: Job, future: "Future") -> Outcome:
    try:
        return future.result()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return Outcome.failure(job, f"It failed on the cluster. {cause}")
