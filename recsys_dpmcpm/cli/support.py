"""Output, signal handling and argument parsing that the commands share."""

import logging
import signal
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import current_thread, main_thread
from typing import TYPE_CHECKING, Any

from recsys_dpmcpm.errors import InputError, NoRatingsError
from recsys_dpmcpm.files import check_not_an_input

if TYPE_CHECKING:
    import pandas as pd

    from recsys_dpmcpm.data.ratings import Ratings


def note(text: str) -> None:
    """Print a message to standard error."""
    print(text, file=sys.stderr)


def print_utf8(text: str) -> None:
    """Print data as UTF-8, since the console's encoding may lack the characters of an id."""
    if not hasattr(sys.stdout, "buffer"):
        print(text, end="")
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())
    sys.stdout.buffer.flush()


def emit(frame: "pd.DataFrame", out: Path | None) -> None:
    """Write a table to the file `out`, or as CSV to standard output."""
    from recsys_dpmcpm.io.writing import format_csv, write_table

    if out is None:
        print_utf8(format_csv(frame))
    else:
        write_table(frame, out)
        note(f"Wrote {len(frame):,} row(s) to {out}")


@contextmanager
def capture_reader_log(callback: Callable[[logging.LogRecord], Any]) -> Iterator[None]:
    """Send the readers' log records to `callback`, in place of the current handlers."""
    log, handler = logging.getLogger("recsys_dpmcpm.reading"), logging.Handler()
    old_handlers, old_level = log.handlers, log.level
    handler.emit = callback  # type: ignore[assignment, method-assign]
    log.handlers = [handler]
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.handlers = old_handlers
        log.setLevel(old_level)


@contextmanager
def exit_on_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process immediately. Use it only while nothing is being written.

    Python handles the signal only once compiled code returns, which for Surprise can take minutes.
    """
    can_set_handler = (
        current_thread() is main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    if can_set_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        if can_set_handler:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def read_history(path: Path | None, train: "Ratings", reading: dict[str, Any]) -> "Ratings | None":
    """Read the events since the fit, as ratings or as a log, whichever `train` is."""
    from recsys_dpmcpm.io.reading.ratings_file import read_update

    try:
        return None if path is None else read_update(path, train, reading)
    except NoRatingsError as error:
        note(f"Note: {error} The history is empty.")
        return None


def parse_params(texts: list[str] | None) -> dict[str, Any]:
    """Parse NAME=VALUE pairs. A value is TOML, or else text, and a dot in a name nests."""
    params: dict[str, Any] = {}
    for text in texts or []:
        name, equals, raw_value = text.partition("=")
        if not equals:
            raise InputError(f"--param takes NAME=VALUE; got {text!r}.")
        try:
            literal = raw_value.lower() if raw_value in ("True", "False") else raw_value
            value = tomllib.loads(f"value = {literal}")["value"]
        except tomllib.TOMLDecodeError:
            value = raw_value
        *groups, key = name.strip().split(".")
        nested = params
        for group in groups:
            nested = nested.setdefault(group, {})
        nested[key] = value
    return params


def protect_inputs(out: Path | None, *inputs: str | Path) -> None:
    """Refuse to write over an input: a file, a file of a folder, or a data set's own file."""
    from recsys_dpmcpm.io.catalog import DATASETS
    from recsys_dpmcpm.io.download import find_local_copy
    from recsys_dpmcpm.io.reading.movielens import TITLE_FILES, find_data_file
    from recsys_dpmcpm.io.reading.source import Source

    if out is None or not out.expanduser().resolve().exists():
        return
    for source in inputs:
        path = (
            find_local_copy(DATASETS[str(source)])
            if source in DATASETS
            else Path(source).expanduser()
        )
        if path is not None and path.exists():
            file = find_data_file(Source(path)).path if path.is_dir() else path
            titles = [file.with_name(TITLE_FILES[file.name])] if file.name in TITLE_FILES else []
            check_not_an_input(
                out, [file, *titles, file.with_name("u.user"), file.with_name("users.dat")]
            )
