"""Jobs carried out on an existing Dask cluster that sees the same files under the same paths."""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING

from bsscli.errors import BsscliError, MissingExtraError, OptionError
from bsscli.jobs.executors.base import OnJobProgress, Outcomes, carry_out
from bsscli.jobs.job import Job, Outcome

if TYPE_CHECKING:
    from distributed import Client, Future

_RESUME = "Run again with --skip-existing to do what is left."


@dataclass(frozen=True)
class Cluster:
    address: str
    connect_seconds: float = 3
    patience_seconds: float = 60  # with no worker at all; a cluster may be starting some

    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes:
        """Dask gives a dead worker's jobs to another. It passes on no progress from within one."""
        jobs = [job.absolute() for job in jobs]
        with self._connect() as client:
            # A task has one of its worker's threads, and must keep to it.
            futures = client.map(carry_out, jobs, threads=1, pure=False)
            pending = {future.key: job for future, job in zip(futures, jobs, strict=True)}
            finished: SimpleQueue[Future] = SimpleQueue()
            for future in futures:
                future.add_done_callback(finished.put)
            while pending:
                future = self._next(finished, client)
                if future.cancelled():
                    raise self._lost()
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

    def _next(self, finished: "SimpleQueue[Future]", client: "Client") -> "Future":
        last_staffed = time.monotonic()
        while time.monotonic() - last_staffed < self.patience_seconds:
            try:
                return finished.get(timeout=1)
            except Empty:
                if self._has_workers(client):
                    last_staffed = time.monotonic()
        raise BsscliError(
            f"The scheduler at {self.address} has had no workers for "
            f"{self.patience_seconds:g} s. Start some. {_RESUME}"
        )

    def _has_workers(self, client: "Client") -> bool:
        try:
            return bool(client.nthreads())
        except Exception as error:  # which kind depends on how far the client has shut down
            raise self._lost() from error

    def _lost(self) -> BsscliError:
        return BsscliError(f"The scheduler at {self.address} has dropped the batch. {_RESUME}")


def _outcome(job: Job, future: "Future") -> Outcome:
    try:
        return future.result()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        return Outcome.failure(job, f"It failed on the cluster. {cause}")
