"""Writing files safely."""

import os
import re
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from recsys_dpmcpm.errors import InputError

PathLike = str | os.PathLike[str]

_FORMULA = re.compile(r"'*(?:[=@\t\r]|[+-](?![\d.]*(?:[eE][+-]?\d+)?$))")


@contextmanager
def atomic_path(target: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `target` only if the block succeeds."""
    target = Path(target).expanduser()
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give a file name.")
    if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
        yield target
        return
    target = target.resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.part")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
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
    target = Path(target).expanduser()
    for source in (Path(path).expanduser() for path in inputs):
        if target.is_file() and source.is_file() and target.samefile(source):
            raise InputError(f"{target} is an input of this command. Choose another output file.")


def guard_formula(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _FORMULA.match(text) else text


def unguard_formula(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
