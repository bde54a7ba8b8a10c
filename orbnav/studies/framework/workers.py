"""Where runs are made: on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.process import BaseProcess

from orbcore.errors import InputError
from orbcore.extras import pip_command

_CONNECT_TIMEOUT_S = 10
_FIRST_WORKER_TIMEOUT_S = 60


@contextmanager
def local_workers(count: int | None = None) -> Iterator[Executor]:
    """A process for each core that this one may use, unless a count is given."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(count or cores, multiprocessing.get_context("spawn"), _start_worker) as pool:
        try:
            yield pool
        except BrokenProcessPool:
            raise InputError("a worker was killed, perhaps for want of memory; try fewer --workers") from None
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            raise


def _start_worker() -> None:
    """Ctrl-C is the parent's to handle, and a worker never outlives it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=[multiprocessing.parent_process()], daemon=True).start()


def _end_with(parent: BaseProcess) -> None:
    parent.join()
    os._exit(1)


@contextmanager
def cluster_workers(scheduler_address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"--scheduler needs Dask; run: {pip_command('distributed')}") from None
    try:
        client = Client(scheduler_address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        advice = "start one with 'dask scheduler', and give its address as tcp://HOST:PORT"
        raise InputError(f"no Dask scheduler answers at {scheduler_address} ({error}); {advice}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_TIMEOUT_S)
        except TimeoutError:
            advice = f"start some with 'dask worker {scheduler_address}'"
            raise InputError(f"the Dask scheduler has no workers; {advice}") from None
        yield client.get_executor(pure=False)
