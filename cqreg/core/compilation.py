"""The decorator behind every compiled kernel."""

import hashlib
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import is_jitted, register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def has_stderr() -> bool:
    """Whether standard error is open. A windowed program has none."""
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def _tolerate_cache_errors(store: Any) -> None:
    """Make a cache that is damaged or cannot be written cost a compilation, not the fit."""
    if not all(hasattr(store, name) for name in ("load_overload", "save_overload", "flush")):
        return
    load = store.load_overload
    save = store.save_overload

    def load_overload(*arguments: object) -> object:
        try:
            return load(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                store.flush()
            return None

    def save_overload(*arguments: object) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            save(*arguments)

    store.load_overload = load_overload
    store.save_overload = save_overload


def _fingerprinted(function: Function) -> Function:
    # numba notices edits to a kernel's own file only. Its cache is named after the kernel,
    # so putting the callees' fingerprints in that name makes their edits count too.
    callees: list[Any] = [function.__globals__.get(name) for name in function.__code__.co_names]
    names = "".join(getattr(callee, "__qualname__", "") for callee in callees if callable(callee))
    source = Path(function.__code__.co_filename).read_bytes()
    function.__qualname__ += "_" + hashlib.sha256(source + names.encode()).hexdigest()[:8]
    return function


def kernel(function: Function) -> Function:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(_fingerprinted(function))
    if is_jitted(compiled):
        try:
            compiled.enable_caching()
            _tolerate_cache_errors(getattr(compiled, "_cache", None))
        except RuntimeError:
            _announcer.where = "No folder is writable, so set NUMBA_CACHE_DIR to keep the result"
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compiled only for the kernels that call it, which is quicker. Python runs it uncompiled.

    It is compiled once for each kind of caller: `kernel`, `inner` and `leaf`.
    """
    return cast(Function, register_jitable(**_OPTIONS)(_fingerprinted(function)))


def leaf(function: Function) -> Function:
    """An `inner` function that makes no array, and so needs no reference counts."""
    return cast(Function, register_jitable(_nrt=False, **_OPTIONS)(_fingerprinted(function)))


@cache
def _rebound(function: Any, replacements: tuple[tuple[str, Any], ...]) -> Any:
    source = getattr(function, "py_func", function)
    return FunctionType(source.__code__, {**source.__globals__, **dict(replacements)})


def rebind(function: Function, **replacements: Callable[..., Any]) -> Function:
    """A kernel run as plain Python, with some of the functions that it calls replaced."""
    return cast(Function, _rebound(function, tuple(replacements.items())))


class _Announcer(event.Listener):
    """Says once that the wait is compilation, not a hang, and keeps count of its time."""

    announced = False
    where = "Later runs use the cache"
    #: Kernels compile their callees, one thread at a time.
    depth = 0
    since = 0.0
    seconds = 0.0

    def on_start(self, started: event.Event) -> None:
        if not self.depth:
            self.since = time.time()
        self.depth += 1
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.announced and module.startswith("cqreg.") and has_stderr():
            self.announced = True
            print(
                "cqreg: compiling, which takes about 30 s at first, and a few seconds for each "
                f"further method. {self.where}.",
                file=sys.stderr,
                flush=True,
            )

    def on_end(self, ended: event.Event) -> None:
        self.depth -= 1
        if not self.depth:
            self.seconds += time.time() - self.since


def is_compiling() -> bool:
    return bool(_announcer.depth)


def seconds_compiling() -> float:
    """The time that this process has spent compiling."""
    return _announcer.seconds


_announcer = _Announcer()
event.register("numba:compile", _announcer)
