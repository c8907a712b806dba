"""Where blocks of runs are made: on threads, in processes or on a Dask cluster. Results come back in order."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from abm_epi.engines.base import Chunk
from abm_epi.ensemble.blocks import Arrays, Span, Task, work_elsewhere
from abm_epi.ensemble.plan import worker_count
from abm_epi.errors import InputError

# Told how much is done so far, and how much there is in all.
Progress = Callable[[int, int], None]
# Starting worker processes costs about this many seconds.
_START_UP = 3.0


def no_progress(done: int, total: int) -> None:
    """Show no progress."""


@dataclass(frozen=True)
class Workers:
    """How many blocks can be made at once, and the Dask client if they are made on a cluster."""

    count: int = 1
    client: Any = None

    def blocks(
        self, task: Task, spans: Sequence[Span], chunk: Callable[[Span], Chunk], busy: Callable[[int], None]
    ) -> Iterator[Arrays]:
        """Yield each block's result. Threads fill the arrays that `chunk` gives, and tell `busy` of runs under way."""
        engine = task.plan.engine
        if self.client and engine.stochastic:
            from abm_epi.ensemble.cluster import on_cluster

            return on_cluster(self.client, _pickled(task), spans, 3 * self.count)
        if engine.workers == "threads" and engine.stochastic:
            return _on_threads(task, spans, self.count, chunk, busy)
        if engine.stochastic and min(self.count, len(spans)) > 1 and task.plan.seconds > _START_UP:
            return _on_processes(task, spans, self.count)
        return _in_turn(task, spans, chunk)


@contextmanager
def provide_workers(workers: int | None, scheduler: Any) -> Iterator[Workers]:
    """Provide workers: this machine's cores, or those of a scheduler given by its address or a client."""
    if scheduler is None:
        yield Workers(worker_count(workers))
        return
    if workers is not None:
        raise InputError("a cluster brings its own workers. Give either workers or a scheduler.")
    from abm_epi.ensemble.cluster import connected

    with connected(scheduler) as client:
        yield Workers(max(sum(client.nthreads().values()), 1), client)


def _pickled(task: Task) -> bytes:
    """Use cloudpickle, which also takes a class defined in a notebook."""
    import cloudpickle

    return bytes(cloudpickle.dumps(task))


def _in_turn(task: Task, spans: Sequence[Span], chunk: Callable[[Span], Chunk]) -> Iterator[Arrays]:
    sampler = task.sampler()
    for span in spans:
        sampler.sample(filled := chunk(span))
        yield task.reduce(filled)


def _on_threads(
    task: Task, spans: Sequence[Span], count: int, chunk: Callable[[Span], Chunk], busy: Callable[[int], None]
) -> Iterator[Arrays]:
    """Keep the main thread free, even with one worker: only it can hear Ctrl-C."""
    sampler, stop, waiting = task.sampler(), np.zeros(1, dtype=np.int64), deque(spans)
    started: deque[tuple[Chunk, Future[Arrays]]] = deque()

    def work(filled: Chunk) -> Arrays:
        sampler.sample(filled)
        return task.reduce(filled)

    with ThreadPoolExecutor(count) as pool:
        try:
            while waiting or started:
                while waiting and len(started) <= count:
                    fresh = chunk(waiting.popleft())
                    fresh.stop = stop
                    started.append((fresh, pool.submit(work, fresh)))
                wait([started[0][1]], 0.1, FIRST_EXCEPTION)
                for _, future in started:
                    if future.done():
                        future.result()
                if started[0][1].done():
                    yield started.popleft()[1].result()
                else:
                    busy(sum(under_way.job.done for under_way, _ in started if under_way.job))
        finally:
            stop[0] = 1
            pool.shutdown(cancel_futures=True)


def _on_processes(task: Task, spans: Sequence[Span], count: int) -> Iterator[Arrays]:
    """Use joblib, whose workers need no `if __name__ == "__main__"` in the user's script."""
    from joblib import Parallel, delayed

    task.sampler()  # Compile here, rather than once in each worker.
    pickled = _pickled(task)
    yield from Parallel(min(count, len(spans)), return_as="generator")(
        delayed(work_elsewhere)(pickled, span) for span in spans
    )
