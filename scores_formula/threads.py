"""Threads: our own for a field's blocks, and only one for the linear algebra libraries.

Our work comes in small blocks, which their threads do not speed up. Worse, numpy and scipy each
have a pool of them, and on a busy machine the two pools make a fit several times slower.
"""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _pools() -> Any:
    return ThreadpoolController()


class _SharedLimit:
    """The limit is the whole process's, so the first caller sets it and the last one lifts it.

    pandas and pygam swap the warning filters for a moment, which is not safe in threads: a swap
    can outlive both calls. So calls that overlap put back the filters that the first one found.
    """

    def __init__(self) -> None:
        self.lock, self.callers = threading.Lock(), 0
        self.threads: set[int] = set()

    def __enter__(self) -> None:
        with self.lock:
            if not self.callers:
                self.limit = _pools().limit(limits=1, user_api="blas")
                self.filters, self.threads = warnings.filters, set()
                self.entries = list(warnings.filters)
            self.callers += 1
            self.threads.add(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.callers -= 1
            if len(self.threads) > 1:
                self.filters[:] = self.entries  # type: ignore[index]
                warnings.filters = self.filters
                warnings._filters_mutated()  # type: ignore[attr-defined]
            if not self.callers:
                self.limit.restore_original_limits()


_LIMIT = _SharedLimit()


def on_one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with _LIMIT:
            return function(*args, **kwargs)

    return limited


def in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int | None
) -> Generator[Result, None, None]:
    """The function's results in order. By default there is a worker for each core that we may use.

    Few items are begun ahead, which bounds the memory and lets an error or Ctrl-C stop the rest.
    """
    if workers is None and len(items) > 1:
        from joblib import cpu_count  # unlike os.cpu_count, it knows a container's or job's share

        workers = cpu_count()
    if (workers := min(workers or 1, len(items))) < 2:
        yield from map(function, items)
        return
    begun: deque[Future[Result]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for item in items:
            begun.append(pool.submit(copy_context().run, function, item))
            if len(begun) > 2 * workers:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
