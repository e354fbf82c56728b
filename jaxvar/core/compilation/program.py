"""One function at one set of argument types: loaded or compiled once, by whichever thread is first.

A draft is replaced in the call that finds it used enough. No thread works in the background, so
there is nothing to wait for or to interrupt when the interpreter exits.
"""

import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax

from jaxvar.core.compilation import executables, folder
from jaxvar.core.compilation.executables import Executable
from jaxvar.core.compilation.options import DRAFT, OPTIMISED_DRAFT

_PATIENCE = 1.0
"""A draft is replaced once it has run for this many times as long as it took to compile. Optimising
takes about three times that, so a job that stops just then has lost little, and a long one less."""
_TRACING = threading.RLock()
"""Threads cannot trace faster together. In turn, one traces while another compiles."""


class StoredProgram:
    """`function` takes flat arguments. `name` gives its name on disk, if it may be kept."""

    def __init__(
        self,
        function: Callable[..., Any],
        label: str,
        hint: str | None,
        name: Callable[[], str | None],
    ) -> None:
        self._function, self._label, self._name = function, label, name
        self._is_draft = hint == DRAFT
        self._final_hint = OPTIMISED_DRAFT if self._is_draft else hint
        self._lock = threading.Lock()
        self._stem: Path | None = None
        self._lowered: Any = None
        self._executable: Executable | None = None
        self._seconds_run = 0.0

    def __call__(self, leaves: Sequence[Any]) -> Any:
        if self._executable is None:
            with self._lock:
                if self._executable is None:
                    self._start(leaves)
        elif self._is_due() and self._lock.acquire(blocking=False):  # others go on with the draft
            try:
                if self._is_due():
                    self._finish(self._load(self._final_hint), leaves)
            finally:
                self._lock.release()
        assert self._executable is not None
        if not self._is_draft:
            return self._executable.run(*leaves)
        start = time.perf_counter()
        result = jax.block_until_ready(self._executable.run(*leaves))
        self._seconds_run += time.perf_counter() - start
        return result

    def _is_due(self) -> bool:
        assert self._executable is not None
        return self._is_draft and self._seconds_run > _PATIENCE * self._executable.seconds

    def _start(self, leaves: Sequence[Any]) -> None:
        if (name := self._name()) is not None and (home := folder.location()) is not None:
            self._stem = home / name
        final = self._load(self._final_hint)
        if self._is_draft and final is None:
            self._executable = self._load(DRAFT) or self._compile(DRAFT, leaves)
        else:
            self._finish(final, leaves)

    def _finish(self, final: Executable | None, leaves: Sequence[Any]) -> None:
        self._executable = final or self._compile(self._final_hint, leaves)
        if self._is_draft and (draft := self._path(DRAFT)) is not None:
            folder.remove(draft)
        self._is_draft, self._lowered = False, None

    def _path(self, hint: str | None) -> Path | None:
        return None if self._stem is None else self._stem.with_suffix(f".{hint or 'default'}")

    def _load(self, hint: str | None) -> Executable | None:
        path = self._path(hint)
        if path is None or (data := folder.read(path)) is None:
            return None
        try:
            return executables.from_bytes(data)
        except Exception as error:  # each backend and version of JAX has errors of its own
            folder.report(f"this JAX cannot load its own programs ({type(error).__name__})")
            return None

    def _compile(self, hint: str | None, leaves: Sequence[Any]) -> Executable:
        path = self._path(hint)
        if self._lowered is None:
            self._function.__name__ = self._label + (f"_{executables.FRESH}" if path else "")
            with _TRACING:
                self._lowered = jax.jit(self._function).lower(*leaves)
        start = time.perf_counter()
        run = executables.compiled(self._lowered, hint, kept=path is not None)
        executable = Executable(run, time.perf_counter() - start)
        if path is not None:
            try:
                data = executables.to_bytes(executable)
            except Exception as error:  # as in `_load`
                folder.report(f"this JAX cannot save its programs ({type(error).__name__})")
            else:
                folder.write(path, data)
        return executable
