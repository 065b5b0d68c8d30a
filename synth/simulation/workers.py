"""Where tasks run: in this process, in several, or on a dask cluster. Results come back in order."""

import logging
import signal
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from synth.errors import InputError, SynthError, blaming

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
"""Like the built-in `map`, which is the mapper for one process."""

_CONNECT_SECONDS = 10
_CLUSTER_BACKLOG = 512


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Mapper]:
    if scheduler:
        with _cluster(scheduler) as client:
            yield partial(_in_order, partial(client.submit, pure=False), _CLUSTER_BACKLOG)
    elif jobs > 1:
        with _processes(jobs) as pool:
            yield partial(_in_order, pool.submit, 4 * jobs)
    else:
        yield map


def _in_order(
    submit: Callable[..., Any], backlog: int, function: Callable[[Any], Any], tasks: Iterable[Any]
) -> Iterator[Any]:
    """Keep only `backlog` tasks under way, so that memory does not grow with their number."""
    waiting: deque[Any] = deque()
    for task in tasks:
        waiting.append(submit(function, task))
        if len(waiting) >= backlog:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


@contextmanager
def _processes(jobs: int) -> Iterator[Any]:
    import multiprocessing
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    strangers = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), initializer=_start_worker)
    try:
        yield pool
    except BrokenProcessPool:
        raise SynthError(
            "a worker process died", remedy="Try fewer --jobs: memory may have run out."
        ) from None
    except BaseException:
        # Workers write no files, and a task under way may have minutes to go.
        for worker in set(multiprocessing.active_children()) - strangers:
            worker.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and the other cores to the other workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    import scipy.linalg  # noqa: F401  (threadpoolctl limits only libraries that are loaded)
    from threadpoolctl import threadpool_limits

    threadpool_limits(1)


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    except ImportError:
        remedy = "Install detector-synth with its `cluster` extra."
        raise InputError("dask.distributed is not installed", key="--scheduler", remedy=remedy) from None
    # What matters of dask's warnings and logged tracebacks is said below, in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        remedy = "Start one with `dask scheduler`, and give its address as tcp://HOST:PORT."
        raise InputError(f"no scheduler answers at {address}", key="--scheduler", remedy=remedy) from None
    with client, blaming(key="--scheduler"):
        try:
            client.wait_for_workers(1, timeout=3 * _CONNECT_SECONDS)
            _require_same_releases(client)
            yield client
        except (TimeoutError, KilledWorker):
            remedy = "Start `dask worker ADDRESS` where this release of detector-synth is installed."
            raise SynthError("the cluster has no working worker", remedy=remedy) from None
        except (CancelledError, CommClosedError):
            raise SynthError(
                "the scheduler has gone", remedy="Start it again, and repeat the command."
            ) from None


def _require_same_releases(client: Any) -> None:
    """Other code or random numbers would give other figures. The scheduler, too, unpickles our tasks."""
    for package in ("detector-synth", "numpy"):
        try:
            ours = version(package)
            theirs = {client.run_on_scheduler(version, package), *client.run(version, package).values()}
        except PackageNotFoundError:
            remedy = "Install it here, for the scheduler and for every worker."
            raise SynthError(f"{package} is missing somewhere in the cluster", remedy=remedy) from None
        if others := sorted(theirs - {ours}):
            problem = f"the cluster has {package} {', '.join(others)}, and this machine has {ours}"
            raise SynthError(problem, remedy="Install the same release everywhere.")
