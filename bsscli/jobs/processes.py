"""Jobs carried out by worker processes on this machine.

The standard library's pools fail every pending job when one worker dies, and cannot say which job
it had. Here each worker has one job at a time and a pipe of its own, so a death costs one job.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait

from bsscli.jobs.job import Job, OnJobProgress, Outcome, Outcomes
from bsscli.jobs.running import run_job
from bsscli.kernels.threads import available_threads
from bsscli.startup import tune_process


@dataclass(frozen=True)
class Processes:
    count: int

    def run(self, jobs: Sequence[Job], on_progress: OnJobProgress) -> Outcomes:
        threads = max(available_threads() // self.count, 1)
        waiting = deque(jobs)
        busy: dict[object, _Worker] = {}  # by connection
        try:
            while waiting or busy:
                while waiting and len(busy) < self.count:
                    worker = _Worker(waiting.popleft(), threads)
                    busy[worker.connection] = worker
                for connection in wait([worker.connection for worker in busy.values()]):
                    worker = busy[connection]
                    message = worker.receive()
                    if not isinstance(message, Outcome):
                        on_progress(worker.job, *message)
                        continue
                    if waiting and worker.is_alive():
                        worker.send(waiting.popleft())
                    else:
                        busy.pop(connection).stop()
                    yield message
        finally:
            for worker in busy.values():
                worker.stop()


class _Worker:
    def __init__(self, job: Job, threads: int) -> None:
        context = multiprocessing.get_context("spawn")  # forking a process with threads is unsafe
        self.connection, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, threads), daemon=True)
        # Ctrl-C reaches the workers too. They inherit deafness to it, and we stop them ourselves.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            self._process.start()
        finally:
            signal.signal(signal.SIGINT, handler)
        far_end.close()
        self.send(job)

    def send(self, job: Job) -> None:
        self.job = job
        with suppress(OSError):  # `receive` finds out that it has died
            self.connection.send(job)

    def receive(self) -> Outcome | tuple[str, int, int]:
        try:
            return self.connection.recv()
        except (EOFError, OSError):
            self._process.join()
            code = self._process.exitcode or 0
            cause = f"signal {-code}" if code < 0 else f"exit code {code}"
            return Outcome.failure(
                self.job, f"Its worker died ({cause}). If memory ran out, use fewer --jobs."
            )

    def is_alive(self) -> bool:
        return self._process.is_alive()

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.connection.close()


def _serve(connection: Connection, threads: int) -> None:
    tune_process()
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            job = connection.recv()
            connection.send(run_job(job, threads, lambda *progress: connection.send(progress)))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
