"""Progress messages that a command prints to standard error while it works."""

import logging
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

from recsys_dpmcpm.cli.support import note

_TICK_SECONDS = {True: 0.5, False: 5.0}  # on a terminal, and in a log


class _NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(f"Note: {record.getMessage()}")


def announce_compiling() -> None:
    """Print a note whenever a kernel is being compiled."""
    log = logging.getLogger("recsys_dpmcpm.compiling")
    log.handlers = [_NoteHandler()]
    log.setLevel(logging.INFO)


def show_long_sampling(model: Any) -> None:
    """Turn on the progress bar of a model that samples until its chains agree."""
    if getattr(model, "burn_in", None) == "auto" and hasattr(model, "progress"):
        model.set_params(progress=True)


@contextmanager
def show_progress(describe: Callable[[], str]) -> Iterator[None]:
    """Print the elapsed time and `describe()` at regular intervals while the block runs."""
    start_time, is_terminal, stopped = monotonic(), sys.stderr.isatty(), threading.Event()

    def tick() -> None:
        while not stopped.wait(_TICK_SECONDS[is_terminal]):
            line = f"{monotonic() - start_time:3.0f} s: {describe()}"
            print(
                f"{line:79}\r" if is_terminal else f"{line}\n", end="", file=sys.stderr, flush=True
            )

    thread = threading.Thread(target=tick, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()
        print(f"{'':79}\r" * is_terminal, end="", file=sys.stderr)
