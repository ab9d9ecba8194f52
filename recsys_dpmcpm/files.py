"""Writing files safely."""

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
_PARTS = f".{'[0-9a-f]' * 12}.part"
_SECONDS_TO_LOCK = 1  # an empty scratch file that is younger may be about to get its lock


class WriteError(InputError):
    """The system refused a write, as when the disk is full."""


@contextmanager
def exiting_if_terminated() -> Iterator[None]:
    """By default SIGTERM ends Python without running any `finally`."""
    is_ours = (
        current_thread() is main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    )
    if is_ours:
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


@contextmanager
def _held(part: Path) -> Iterator[None]:
    """Lock a scratch file. The system frees the lock when its holder dies, however it dies."""
    if sys.platform == "win32":  # where a file that is being written cannot be deleted
        yield
        return
    with part.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise
        except OSError:  # some network file systems have no locks
            pass
        yield


def clear_parts(folder: Path) -> None:
    """Delete the scratch files that killed writers left."""
    for part in folder.glob(_PARTS):
        with suppress(OSError):
            if time.time() - part.stat().st_mtime > _SECONDS_TO_LOCK or part.stat().st_size:
                with _held(part):
                    part.unlink()


@contextmanager
def atomic_path(target: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `target` only if the block succeeds."""
    target = Path(target).expanduser()
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # a pipe or a device must not be replaced
        return
    if (target := target.resolve()).is_dir():
        raise InputError(f"{target} is a folder. Give a file name.")
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    with exiting_if_terminated():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            clear_parts(target.parent)
            # What replaces a private file is private from its first byte.
            scratch.touch(0o600 if target.exists() else 0o666)
            with _held(scratch):
                yield scratch
                with scratch.open("rb+") as written:
                    os.fsync(written.fileno())
                if target.exists():
                    shutil.copymode(target, scratch)
                scratch.replace(target)
        except OSError as error:
            raise WriteError(f"Cannot write {target}: {error.strerror or error}.") from error
        finally:
            if scratch.exists():
                scratch.unlink()


def write_text(target: PathLike, text: str) -> None:
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def is_file(text: str) -> bool:
    """For any text, even one that is too long to be a file's name."""
    try:
        return Path(text).expanduser().is_file()
    except (OSError, RuntimeError):  # the second is for an unknown ~user
        return False


def refuse_overwriting(target: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raise if `target` is one of the input files, under any name."""
    target = Path(target).expanduser().resolve()
    for source in (Path(path).expanduser() for path in inputs):
        if target.is_file() and source.is_file() and target.samefile(source):
            raise InputError(f"{target} is an input of this command. Choose another output file.")


def guard_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text


def unguard_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
