"""Writing files safely."""

import os
import re
import shutil
import signal
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import current_thread, main_thread

from recsys_dpmcpm.errors import InputError

PathLike = str | os.PathLike[str]

_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?![\d.]*(?:[eE][+-]?\d+)?$))")
_HARMLESS = re.compile(r"[-+/ ]+|[-+][\d.,]+")  # a scale from -- to ++; a decimal comma


@contextmanager
def _cleaning_up_if_terminated() -> Iterator[None]:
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
def atomic_path(target: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `target` only if the block succeeds."""
    target = Path(target).expanduser()
    if target.exists() and not (target.is_file() or target.is_dir()):
        yield target  # a pipe or a device must not be replaced
        return
    if (target := target.resolve()).is_dir():
        raise InputError(f"{target} is a folder. Give a file name.")
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    with _cleaning_up_if_terminated():
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.exists():  # what replaces a private file is private from its first byte
                scratch.touch(0o600)
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if target.exists():
                shutil.copymode(target, scratch)
            scratch.replace(target)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error
        finally:
            if scratch.exists():
                scratch.unlink()


def write_text(target: PathLike, text: str) -> None:
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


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
