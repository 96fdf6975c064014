"""Running tasks through joblib, with a progress bar and one BLAS thread each."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from numbers import Integral
from typing import Generic, TypeVar

import joblib
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from cqreg.core.compilation import has_stderr, is_compiling, seconds_compiling

Item = TypeVar("Item")
Result = TypeVar("Result")

#: A progress bar appears only after this long, so that quick fits print nothing.
_QUIET_SECONDS = 2.0


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread:
    """The limit belongs to the process, so the first to enter sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_blas().limit(limits=1))
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_one_blas_thread = _OneBlasThread()


class _Bar(tqdm):
    """Time spent compiling is left out of the rate, and so of the estimate."""

    def __init__(self, **settings: object) -> None:
        self._compiling = seconds_compiling()
        super().__init__(**settings)

    def update(self, n: float | None = 1) -> bool | None:
        if not self.disable and (pause := seconds_compiling() - self._compiling):
            self._compiling += pause
            self.start_t += pause
            self.last_print_t += pause
        return super().update(n)


def progress_bar(label: str, total: int, shown: bool) -> tqdm:
    hidden = not shown or not has_stderr()
    return _Bar(
        total=total, desc=label, delay=_QUIET_SECONDS, leave=False, miniters=0, disable=hidden
    )


@contextmanager
def ticking_bar(label: str, total: int, shown: bool) -> Iterator[tqdm]:
    """A bar that also appears, and counts the time, during one long compiled call."""
    with progress_bar(label, total, shown) as bar:
        finished = threading.Event()

        def tick() -> None:
            while not finished.wait(_QUIET_SECONDS / 4 + 0.01):
                if not is_compiling():
                    bar.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        if not bar.disable:
            ticker.start()
        try:
            yield bar
        finally:
            finished.set()
            if ticker.is_alive():
                ticker.join()


class _Task(Generic[Item, Result]):
    """One opaque object, so that a cluster ships it whole and can rerun it if a worker dies."""

    def __init__(self, function: Callable[[Item], Result], item: Item) -> None:
        self.function = function
        self.item = item

    def __reduce__(self) -> tuple[object, ...]:
        # Back ends deliver bare arrays read-only, for which every kernel would compile again.
        return _unpacked, (pickle.dumps((self.function, self.item), protocol=4),)

    def __call__(self) -> Result:
        # The thread count changes the order of BLAS's sums, and so the last digits.
        with _one_blas_thread:
            return self.function(self.item)


def _unpacked(packed: bytes) -> _Task:
    return _Task(*pickle.loads(packed))


@dataclass(frozen=True)
class Workers:
    n_jobs: int | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        jobs = self.n_jobs
        is_count = isinstance(jobs, Integral) and not isinstance(jobs, bool) and jobs != 0
        if jobs is not None and not is_count:
            raise ValueError(f"n_jobs must be a count of workers, or -1 for all, not {jobs!r}.")
        if self.progress not in (True, False):
            raise ValueError(f"progress must be True or False, not {self.progress!r}.")

    def map(
        self,
        function: Callable[[Item], Result],
        items: Sequence[Item],
        label: str,
        size: Callable[[Item], int] = lambda item: 1,
    ) -> Iterator[Result]:
        """The results in order. Threads suffice, as the kernels release the GIL."""
        backend = joblib.parallel.get_active_backend(prefer="threads")[0]
        streams = "generator" if backend.supports_return_generator else "list"
        parallel = joblib.Parallel(self.n_jobs, prefer="threads", return_as=streams)
        total = sum(map(size, items))
        bar = progress_bar(label, total, self.progress)
        with bar, _one_blas_thread:
            try:
                results = parallel(joblib.delayed(_Task(function, item))() for item in items)
                for item, result in zip(items, results, strict=True):
                    bar.update(size(item))
                    yield result
            except SystemError as error:
                # numba wraps a Ctrl-C that arrives while a kernel returns.
                cause: BaseException | None = error
                while cause is not None and not isinstance(cause, KeyboardInterrupt):
                    cause = cause.__cause__
                raise (cause or error) from None
