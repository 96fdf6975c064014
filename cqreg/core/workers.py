"""Running tasks through joblib, with a progress bar and one BLAS thread each."""

import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ContextDecorator, ExitStack, contextmanager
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
#: Work that will take longer than this says what would be quicker.
_LONG_SECONDS = 60.0
#: The packages whose standard error is a notebook's, or an editor's console.
_NOTEBOOKS = ("ipykernel", "marimo", "google.colab", "idlelib", "spyder_kernels")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _OneBlasThread(ContextDecorator):
    """NumPy and SciPy each bring a pool of threads, which spin while they wait for work.

    A fit calls the two in turn, so the idle pool takes the cores from the busy one. The count of
    threads also changes the order of sums, and so the last digits. The limit belongs to the
    process, so the first to enter sets it and the last lifts it.
    """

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


one_blas_thread = _OneBlasThread()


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


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook. A log file would keep every redrawing."""
    if not has_stderr():
        return False
    is_notebook = type(sys.stderr).__module__.startswith(_NOTEBOOKS)
    return is_notebook or bool(getattr(sys.stderr, "isatty", bool)())


def progress_bar(label: str, total: int, shown: bool) -> tqdm:
    hidden = not shown or not _is_watched()
    return _Bar(
        total=total, desc=label, delay=_QUIET_SECONDS, leave=False, miniters=0, disable=hidden
    )


def _seconds_left(bar: tqdm) -> float:
    """0 for a bar that is hidden, or that has not run long enough to tell."""
    elapsed = 0.0 if bar.disable else bar.format_dict["elapsed"]
    return elapsed * (bar.total - bar.n) / bar.n if elapsed > _QUIET_SECONDS else 0.0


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
        with one_blas_thread:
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
        advice: str = "",
    ) -> Iterator[Result]:
        """The results in order. Threads suffice, as the kernels release the GIL.

        `advice` is shown as soon as it is clear that the work will take long.
        """
        backend = joblib.parallel.get_active_backend(prefer="threads")[0]
        streams = "generator" if backend.supports_return_generator else "list"
        # Asked with a preference, joblib would forget an n_jobs that was set without a back end.
        jobs = joblib.parallel.get_active_backend()[1] if self.n_jobs is None else self.n_jobs
        parallel = joblib.Parallel(jobs, prefer="threads", return_as=streams)
        total = sum(map(size, items))
        bar = progress_bar(label, total, self.progress)
        with bar, one_blas_thread:
            try:
                results = parallel(joblib.delayed(_Task(function, item))() for item in items)
                for item, result in zip(items, results, strict=True):
                    bar.update(size(item))
                    if advice and _seconds_left(bar) > _LONG_SECONDS:
                        minutes = _seconds_left(bar) / 60
                        bar.write(
                            f"cqreg: {label} needs about {minutes:.0f} min more. {advice}",
                            sys.stderr,
                        )
                        advice = ""
                    yield result
            except SystemError as error:
                # numba wraps a Ctrl-C that arrives while a kernel returns.
                cause: BaseException | None = error
                while cause is not None and not isinstance(cause, KeyboardInterrupt):
                    cause = cause.__cause__
                raise (cause or error) from None
