"""Progress, notes and errors, all on standard error."""

import logging
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from .._util.text import printable
from ..errors import CommschedError, ExchangeError
from ..methods.common import progress as method_progress

_INTERRUPTED = 130


def note(message: str) -> None:
    """Print a note on standard error, with any control characters escaped."""
    print(f"commsched: {printable(message)}", file=sys.stderr, flush=True)


def exit_code(error: BaseException) -> int:
    if isinstance(error, KeyboardInterrupt):
        return _INTERRUPTED
    is_bad_input = isinstance(error, CommschedError | OSError) and not isinstance(
        error, ExchangeError
    )
    return 2 if is_bad_input else 1


def report_failure(error: BaseException) -> int:
    """Print one message for ``error``, and return the exit code."""
    if isinstance(error, KeyboardInterrupt):
        note("interrupted")
    elif isinstance(error, CommschedError):
        note(f"error: {error}")
    elif isinstance(error, MemoryError):
        note("error: out of memory; try a smaller input, or a machine or job with more memory")
    elif isinstance(error, OSError) and error.filename:
        note(f"error: {error.filename}: {error.strerror}")
    else:
        if os.environ.get("COMMSCHED_TRACEBACK"):
            traceback.print_exception(error)
        note(f"error: {type(error).__name__}: {error} (COMMSCHED_TRACEBACK=1 shows where)")
    return exit_code(error)


class _ProgressHandler(logging.Handler):
    def __init__(self, show: Callable[[str], None]) -> None:
        super().__init__()
        self._show = show

    def emit(self, record: logging.LogRecord) -> None:
        self._show(record.getMessage())


@contextmanager
def progress_line(
    on_terminal: bool | None = None, *, ticks: bool = True
) -> Iterator[Callable[[str], None]]:
    """A line that shows the task, and the phase that a method is in. Nothing off a terminal.

    Without ``ticks`` it is drawn only when it changes, so that no thread disturbs a timing.
    """
    if not (sys.stderr.isatty() if on_terminal is None else on_terminal):
        yield lambda task: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    line = Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description} {task.fields[phase]}", markup=False),
        console=Console(stderr=True, force_terminal=True),
        transient=True,
        auto_refresh=ticks,
        redirect_stdout=False,
    )
    task_id = line.add_task("", phase="")
    relay = _ProgressHandler(lambda phase: line.update(task_id, phase=f"({phase})"))
    former_level = method_progress.level
    method_progress.addHandler(relay)
    method_progress.setLevel(logging.DEBUG)
    try:
        with line:
            yield lambda task: line.update(task_id, description=task, phase="", refresh=True)
    finally:
        method_progress.removeHandler(relay)
        method_progress.setLevel(former_level)
