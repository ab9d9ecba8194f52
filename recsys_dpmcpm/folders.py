"""Replacing several files of a folder in one transaction, by one writer at a time.

The folder may hold the user's files too, so it cannot be swapped for a new one. The new files are
written to a staging folder, and moved in only when all are complete. Until the last has moved, the
old ones are kept with a journal of the moves, from which a failed or killed replacement is rolled
back.
"""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from recsys_dpmcpm.errors import InputError
from recsys_dpmcpm.files import WriteError, exit_on_sigterm, remove_stale_temp_files, write_text

_STAGING_FOLDER = ".replacing.part"
_JOURNAL = "moves.json"  # each name, and whether the folder had such a file


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Lock `folder` against other writers, and first roll back what a killed one left."""
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"Another run is writing to {folder}. Choose another folder.") from None
    except OSError as error:
        raise WriteError(f"Cannot write to {folder}: {error.strerror}.") from error
    try:
        _roll_back(folder)
        remove_stale_temp_files(folder)
        yield
    finally:
        lock.release()


@contextmanager
def replace_files(folder: Path, outdated: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files replace those of `folder` if the block succeeds.

    The caller must hold the folder's lock. The `outdated` files are deleted in the same step,
    unless they were written anew.
    """
    new = folder / _STAGING_FOLDER / "new"
    with exit_on_sigterm():
        try:
            new.parent.mkdir(mode=0o700)  # what replaces a private file is private from the start
            new.mkdir()
            yield new
            _commit(folder, outdated)
        except WriteError as error:  # name the user's folder, not the staging one
            message = str(error).replace(str(new.resolve()), str(folder))
            message = message.replace(str(new.resolve().with_name(_JOURNAL)), f"to {folder}")
            raise WriteError(message) from error
        except OSError as error:
            raise WriteError(f"Cannot write to {folder}: {error.strerror or error}.") from error
        finally:
            _roll_back(folder)


def _commit(folder: Path, outdated: Iterable[str]) -> None:
    """Back up the old files, write the journal, and move the staged files into `folder`."""
    staging = folder / _STAGING_FOLDER
    new = staging / "new"
    written = sorted(file.relative_to(new).as_posix() for file in new.rglob("*") if file.is_file())
    deleted = [name for name in outdated if name not in written]
    moves = {name: _back_up(folder / name, staging / "old" / name) for name in (*written, *deleted)}
    write_text(staging / _JOURNAL, json.dumps(moves))
    for name in written:
        target = (folder / name).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        if moves[name]:
            shutil.copymode(target, new / name)
        (new / name).replace(target)
    for name in deleted:
        (folder / name).unlink(missing_ok=True)
    (staging / _JOURNAL).unlink()


def _back_up(file: Path, backup: Path) -> bool:
    """Link or copy `file` to `backup`, and return whether it exists."""
    if not file.exists():
        return False
    if not file.is_file():
        raise WriteError(f"Cannot write {file}: it is a folder or a device, and not a file.")
    backup.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(file.resolve(), backup)  # a hard link needs no disk space
    except OSError:  # some file systems have no links
        shutil.copy2(file, backup)
    return True


def _roll_back(folder: Path) -> None:
    """Restore the files of an unfinished replacement, and delete its staging folder."""
    staging = folder / _STAGING_FOLDER
    if (staging / _JOURNAL).exists():
        for name, had_file in json.loads((staging / _JOURNAL).read_text("utf-8")).items():
            if not had_file:
                (folder / name).unlink(missing_ok=True)
                continue
            with suppress(FileNotFoundError):  # an interrupted rollback already restored it
                (staging / "old" / name).replace((folder / name).resolve())
        (staging / _JOURNAL).unlink()
    shutil.rmtree(staging, ignore_errors=True)
