"""Threads: our own for a field's blocks, and only one for the linear algebra libraries.

Our work comes in small blocks, which their threads do not speed up. Worse, numpy and scipy each
have a pool of them, and on a busy machine the two pools make a fit several times slower.
"""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar, copy_context
from functools import cache, partialmethod, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")
_IS_IN_CALL = ContextVar("is_in_call", default=False)


@cache
def _pools() -> Any:
    return ThreadpoolController()


class _Filters(list[Any]):
    """The warning filters while our calls run. The user's changes also go to the `lasting` ones.

    pandas and pygam swap the filters for a copy, which is not safe in threads: a copy can outlive
    both calls, or take away a filter that was set meanwhile. So all their copies are of this class.
    """

    def __init__(self, entries: Iterable[Any], lasting: Any, is_copy: bool = False) -> None:
        super().__init__(entries)
        self.lasting, self.is_copy = lasting, is_copy

    def __getitem__(self, at: Any) -> Any:
        found = super().__getitem__(at)
        is_swap = isinstance(at, slice) and _IS_IN_CALL.get()
        return _Filters(found, self.lasting, is_copy=True) if is_swap else found

    def _change(self, method: str, *arguments: Any) -> None:
        # Among overlapping calls, a library's change may land on any list.
        if not (_IS_IN_CALL.get() and (self.is_copy or len(_LIMIT.threads) > 1)):
            with suppress(ValueError):
                getattr(self.lasting, method)(*arguments)
        getattr(list, method)(self, *arguments)

    insert: Any = partialmethod(_change, "insert")
    append: Any = partialmethod(_change, "append")
    remove: Any = partialmethod(_change, "remove")
    __setitem__: Any = partialmethod(_change, "__setitem__")


class _SharedLimit:
    """The limit and the filters are the process's: the first caller sets, and the last restores."""

    def __init__(self) -> None:
        self.lock, self.callers = threading.Lock(), 0
        self.threads: set[int] = set()

    def __enter__(self) -> None:
        with self.lock:
            if not self.callers:
                self.limit, self.threads = _pools().limit(limits=1, user_api="blas"), set()
                lasting = getattr(warnings.filters, "lasting", warnings.filters)
                warnings.filters = _Filters(lasting, lasting)
            self.callers += 1
            self.threads.add(threading.get_ident())

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.callers -= 1
            overlapped, filters = len(self.threads) > 1, warnings.filters
            # Any other list is that of the user's own `catch_warnings`.
            if isinstance(filters, _Filters) and (overlapped or not self.callers):
                lasting = filters.lasting
                warnings.filters = _Filters(lasting, lasting) if self.callers else lasting
                if overlapped:
                    warnings._filters_mutated()  # type: ignore[attr-defined]
            if not self.callers:
                self.limit.restore_original_limits()


_LIMIT = _SharedLimit()


def on_one_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        token = _IS_IN_CALL.set(True)
        try:
            with _LIMIT:
                return function(*args, **kwargs)
        finally:
            _IS_IN_CALL.reset(token)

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
