"""Atomic file writes, and guards against overwriting inputs and against spreadsheet formulas."""

import os
import re
import shutil
import signal
import sys
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import current_thread, main_thread

from recsys_dpmcpm.errors import InputError

if sys.platform != "win32":
    import fcntl

PathLike = str | os.PathLike[str]

_FORMULA = re.compile(r"'*(?:[=@]|[\t\r]\s*\S|\n\s*[=@+-]|[+-](?![\d.]*(?:[eE][+-]?\d+)?$))")
_HARMLESS = re.compile(r"[-+/ ]+|[-+][\d.,]+")  # a scale from -- to ++; a decimal comma
_TEMP_FILE_PATTERN = f".{'[0-9a-f]' * 12}.part"
_LOCK_GRACE_SECONDS = 1  # a younger, empty temporary file may be about to get its lock


class WriteError(InputError):
    """The system refused a write, as when the disk is full."""


@contextmanager
def exit_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into SystemExit, since by default it ends Python without running `finally`."""
    can_set_handler = (
        current_thread() is main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if can_set_handler:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if can_set_handler:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _lock_file(temp_path: Path) -> Iterator[None]:
    """Lock a temporary file. The system releases the lock when its holder dies, however it dies."""
    if sys.platform == "win32":  # where a file that is being written cannot be deleted
        yield
        return
    with temp_path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # some network file systems have no locks
            pass
        yield


def remove_stale_temp_files(folder: Path) -> None:
    """Delete the temporary files that killed writers left in `folder`."""
    for temp_path in folder.glob(_TEMP_FILE_PATTERN):
        with suppress(OSError):
            is_old = time.time() - temp_path.stat().st_mtime > _LOCK_GRACE_SECONDS
            if is_old or temp_path.stat().st_size:
                with _lock_file(temp_path):
                    temp_path.unlink()


@contextmanager
def atomic_path(target: PathLike) -> Iterator[Path]:
    """Yield a temporary path that replaces `target` only if the block succeeds."""
    target = Path(target).expanduser()
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # a pipe or a device must not be replaced
        return
    target = target.resolve()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give a file name.")
    temp_path = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    with exit_on_sigterm():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            remove_stale_temp_files(target.parent)
            # What replaces a private file is private from its first byte.
            temp_path.touch(0o600 if target.exists() else 0o666)
            with _lock_file(temp_path):
                yield temp_path
                with temp_path.open("rb+") as written:
                    os.fsync(written.fileno())
                if target.exists():
                    shutil.copymode(target, temp_path)
                temp_path.replace(target)
        except OSError as error:
            raise WriteError(f"Cannot write {target}: {error.strerror or error}.") from error
        finally:
            if temp_path.exists():
                temp_path.unlink()


@contextmanager
def restore_on_error(target: Path) -> Iterator[None]:
    """Put a small file back as it was, or delete it if it is new, should the block fail."""
    target = target.expanduser()
    previous = target.read_bytes() if target.is_file() else None
    try:
        yield
    except BaseException:
        if target.is_file() and previous is None:
            target.unlink()
        elif previous is not None and target.read_bytes() != previous:
            with atomic_path(target) as temp_path:
                temp_path.write_bytes(previous)
        raise


def write_text(target: PathLike, text: str) -> None:
    """Write a UTF-8 text file atomically."""
    with atomic_path(target) as temp_path:
        temp_path.write_text(text, encoding="utf-8", newline="")


def is_file(text: str) -> bool:
    """Whether `text` names a file. It may be any text, even one too long to be a path."""
    try:
        return Path(text).expanduser().is_file()
    except (OSError, RuntimeError):  # the second is for an unknown ~user
        return False


def check_not_an_input(target: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise if `target` is one of the input files, under any name."""
    target = Path(target).expanduser().resolve()
    for source in (Path(path).expanduser() for path in inputs):
        if target.is_file() and source.is_file() and target.samefile(source):
            raise InputError(f"{target} is an input of this command. Choose another output file.")


def escape_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    trimmed = text.rstrip()  # as a reader will see it
    is_formula = _FORMULA.match(trimmed) and not _HARMLESS.fullmatch(trimmed)
    return "'" + text if is_formula else text


def unescape_formula(text: str) -> str:
    """Remove the apostrophe that was put before a formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text.rstrip()) else text
