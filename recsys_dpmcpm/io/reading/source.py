"""Bytes from a file, a compressed file or a member of a zip. Nothing is ever unpacked to disk."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from recsys_dpmcpm import limits
from recsys_dpmcpm.errors import DataError
from recsys_dpmcpm.files import PathLike

_PART_NAME = re.compile(r"part[-.]\d|[0-9a-f]{32}-\d+\.parquet")  # the second is Arrow's
_CHUNK_BYTES = 4 * 2**20
_BROKEN = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, NotImplementedError)


_COMPRESSIONS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def without_compression(name: str) -> str:
    return re.sub(r"\.(gz|bz2|xz)$", "", name)


@dataclass(frozen=True)
class Source:
    path: Path
    member: str | None = None  # inside the zip at `path`
    content: bytes | None = None  # stands in for a pipe, which can be read only once

    @classmethod
    def at(cls, path: PathLike) -> "Source":
        place = Path(path).expanduser()
        if not place.exists():
            raise DataError(f"{place} does not exist.")
        source = cls(place)
        if place.is_file() or place.is_dir():
            return source
        return replace(source, content=b"".join(source.chunks()))

    def __str__(self) -> str:
        return f"{self.path}:{self.member}" if self.member else str(self.path)

    @property
    def file_name(self) -> str:
        name = PurePosixPath(self.member).name if self.member else self.path.name
        return without_compression(name.lower())

    @property
    def stored_size(self) -> int:
        return self.path.stat().st_size if self.content is None else len(self.content)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        try:
            with ExitStack() as stack:
                stream: Any = stack.enter_context(
                    self.path.open("rb")
                    if self.content is None
                    else io.BufferedReader(io.BytesIO(self.content))
                )
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    entry = archive.getinfo(self.member)
                    self._check_size(entry.file_size)
                    if entry.flag_bits & 1:
                        raise DataError(f"{self} is protected by a password. Unpack it first.")
                    stream = stack.enter_context(archive.open(entry))
                for mark, unpack in _COMPRESSIONS.items():
                    if re.match(mark, stream.peek(10), re.DOTALL):
                        stream = stack.enter_context(unpack(stream))
                        break
                yield stream
        except _BROKEN as error:
            cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise DataError(f"Cannot read {self}: {cause}.") from error

    def chunks(self) -> Iterator[bytes]:
        size = 0
        with self.open() as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                self._check_size(size)
                yield chunk

    def _check_size(self, size: int) -> None:
        if size > limits.MAX_UNPACKED_BYTES:
            most = limits.MAX_UNPACKED_BYTES / 2**30
            raise DataError(f"{self} unpacks to more than the limit of {most:g} GiB.")

    def kind(self) -> str:
        """folder, zip, workbook, parquet, matrix market, R or text, mostly by the content."""
        if self.path.is_dir() and self.content is None:
            return "folder"
        with self.open() as stream:
            start = stream.read(4)
            if start == b"%%Ma":
                return "matrix market"
            if start[:3] in (b"RDX", b"RDA") and stream.read(1) == b"\n":
                return "R"
            if start in (b"PK\x03\x04", b"PK\x05\x06"):
                names = zipfile.ZipFile(stream).namelist()
                return "workbook" if {"xl/workbook.xml", "content.xml"} & {*names} else "zip"
        if self.file_name.endswith((".rds", ".rda", ".rdata")):
            return "R"
        return {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "workbook"}.get(start, "text")

    def contents(self) -> list["Source"]:
        """The files in a folder, down to one level below it, or in a zip. Hidden ones are left."""
        if self.path.is_dir():
            top = [path for path in sorted(self.path.glob("*")) if path.is_file()]
            below = [path for path in sorted(self.path.glob("*/*")) if path.is_file()]
            return [Source(path) for path in top + below if not path.name.startswith(".")]
        if self.member:
            raise DataError(f"{self} is a zip inside a zip. Unpack it first.")
        with self.open() as stream:
            names = zipfile.ZipFile(stream).namelist()
        return [
            replace(self, member=name)
            for name in sorted(names)
            if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
        ]

    def parts(self) -> list["Source"]:
        """The files of a folder that holds one table, as Spark, Hive, Dask and Arrow write it."""
        files = sorted(self.path.rglob("*")) if self.path.is_dir() else []
        files = [path for path in files if path.is_file() and path.name[0] not in "._"]
        is_part = [_PART_NAME.match(path.name) or "=" in path.parent.name for path in files]
        return [Source(path) for path in files] if all(is_part) else []

    def beside(self, file_name: str) -> "Source | None":
        """The file of that name in the same folder, if there is one."""
        if self.member is None:
            path = self.path.with_name(file_name)
            return Source(path) if path.is_file() else None
        wanted = replace(self, member=str(PurePosixPath(self.member).with_name(file_name)))
        return wanted if wanted in replace(self, member=None).contents() else None
