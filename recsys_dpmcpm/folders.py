"""Replacing several files of a folder together, by one writer at a time.

The folder may hold other people's files too, so it cannot be swapped for a new one. The new files
are written beside it, and moved in only when all are whole. Until the last has moved, the old ones
are kept with a list of the moves, from which a failed or killed replacement is undone.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import WriteError, clear_parts, exiting_if_terminated, write_text

_SCRATCH = ".replacing.part"
_MOVES = "moves.json"  # each name, and whether the folder had such a file


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other writers out of `folder`, and first undo what a killed one left."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is writing to {folder}. Choose another folder.") from None
    except OSError as error:
        raise WriteError(f"Cannot write to {folder}: {error.strerror}.") from error
    try:
        _undo(folder)
        clear_parts(folder)
        yield
    finally:
        lock.release()


@contextmanager
def replacing(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files replace those of a `locked` one if the block succeeds.

    The `outdated` files are deleted in the same step, unless they were written anew.
    """
    new = folder / _SCRATCH / "new"
    with exiting_if_terminated():
        try:
            new.parent.mkdir(mode=0o700)  # what replaces a private file is private from the start
            new.mkdir()
            yield new
            _move_in(folder, outdated)
        except WriteError as error:  # it names a place that the user has never seen
            message = str(error).replace(str(new.resolve()), str(folder))
            message = message.replace(str(new.resolve().with_name(_MOVES)), f"to {folder}")
            raise WriteError(message) from error
        except OSError as error:
            raise WriteError(f"Cannot write to {folder}: {error.strerror or error}.") from error
        finally:
            _undo(folder)


def _move_in(folder: Path, outdated: Iterable[str]) -> None:
    scratch = folder / _SCRATCH
    new = scratch / "new"
    written = sorted(file.relative_to(new).as_posix() for file in new.rglob("*") if file.is_file())
    deleted = [name for name in outdated if name not in written]
    moves = {name: _keep(folder / name, scratch / "old" / name) for name in (*written, *deleted)}
    write_text(scratch / _MOVES, json.dumps(moves))
    for name in written:
        target = (folder / name).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        if moves[name]:
            shutil.copymode(target, new / name)
        (new / name).replace(target)
    for name in deleted:
        (folder / name).unlink(missing_ok=True)
    (scratch / _MOVES).unlink()


def _keep(file: Path, copy: Path) -> bool:
    """Returns whether there was a file to keep."""
    if not file.exists():
        return False
    if not file.is_file():
        raise WriteError(f"Cannot write {file}: it is a folder or a device, and not a file.")
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(file.resolve(), copy)  # which needs no room
    except OSError:  # some file systems have no links
        shutil.copy2(file, copy)
    return True


def _undo(folder: Path) -> None:
    """Put back the files of an unfinished replacement, and clear its scratch folder."""
    scratch = folder / _SCRATCH
    if (scratch / _MOVES).exists():
        for name, had_file in json.loads((scratch / _MOVES).read_text("utf-8")).items():
            if not had_file:
                (folder / name).unlink(missing_ok=True)
                continue
            with suppress(FileNotFoundError):  # an interrupted undo has put it back already
                (scratch / "old" / name).replace((folder / name).resolve())
        (scratch / _MOVES).unlink()
    shutil.rmtree(scratch, ignore_errors=True)
