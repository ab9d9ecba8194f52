"""Stream bytes from a file, a compressed file or a zip member, without unpacking to disk."""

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

# A file of a partitioned table: "part-0" or "part.0", or Arrow's "<32 hex digits>-0.parquet".
_PART_NAME = re.compile(r"part[-.]\d|[0-9a-f]{32}-\d+\.parquet")
_CHUNK_BYTES = 4 * 2**20
_READ_ERRORS = (
    OSError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    NotImplementedError,
)


# The keys are regular expressions for a compressed file's first bytes.
_OPENERS_BY_MAGIC: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh[1-9]1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def strip_compression_suffix(name: str) -> str:
    return re.sub(r"\.(gz|bz2|xz)$", "", name)


@dataclass(frozen=True)
class Source:
    """A file, a folder or a member of a zip."""

    path: Path
    member: str | None = None  # inside the zip at `path`
    content: bytes | None = None  # the bytes, if held in memory; a pipe can be read only once

    @classmethod
    def from_path(cls, path: PathLike) -> "Source":
        """Return the source at `path`, which must exist. A pipe is read into memory."""
        expanded = Path(path).expanduser()
        if not expanded.exists():
            raise DataError(f"{expanded} does not exist.")
        source = cls(expanded)
        if expanded.is_file() or expanded.is_dir():
            return source
        return replace(source, content=b"".join(source.iter_chunks()))

    def __str__(self) -> str:
        return f"{self.path}:{self.member}" if self.member else str(self.path)

    @property
    def file_name(self) -> str:
        """The file's name in lower case, without a compression suffix."""
        name = PurePosixPath(self.member).name if self.member else self.path.name
        return strip_compression_suffix(name.lower())

    @property
    def stored_size(self) -> int:
        """The size in bytes before decompression. For a zip member, that of the whole zip."""
        return self.path.stat().st_size if self.content is None else len(self.content)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the source as a decompressed binary stream. Read errors become DataError."""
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
                    if entry.flag_bits & 1:  # the zip format's "encrypted" flag
                        raise DataError(f"{self} is protected by a password. Unpack it first.")
                    stream = stack.enter_context(archive.open(entry))
                for magic, opener in _OPENERS_BY_MAGIC.items():
                    if re.match(magic, stream.peek(10), re.DOTALL):
                        stream = stack.enter_context(opener(stream))
                        break
                yield stream
        except _READ_ERRORS as error:
            cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise DataError(f"Cannot read {self}: {cause}.") from error

    def iter_chunks(self) -> Iterator[bytes]:
        """Yield the decompressed content in chunks, and enforce the size limit."""
        size = 0
        with self.open() as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                size += len(chunk)
                self._check_size(size)
                yield chunk

    def _check_size(self, size: int) -> None:
        if size > limits.MAX_UNPACKED_BYTES:
            limit = limits.MAX_UNPACKED_BYTES / 2**30
            raise DataError(f"{self} unpacks to more than the limit of {limit:g} GiB.")

    def detect_format(self) -> str:
        """Detect the format, mostly from the content.

        It is "folder", "zip", "workbook", "parquet", "matrix market", "R" or "text".
        """
        if self.path.is_dir() and self.content is None:
            return "folder"
        with self.open() as stream:
            magic = stream.read(4)
            if magic == b"%%Ma":
                return "matrix market"
            if magic[:3] in (b"RDX", b"RDA") and stream.read(1) == b"\n":
                return "R"
            if magic in (b"PK\x03\x04", b"PK\x05\x06"):
                names = zipfile.ZipFile(stream).namelist()
                return "workbook" if {"xl/workbook.xml", "content.xml"} & {*names} else "zip"
        if self.file_name.endswith((".rds", ".rda", ".rdata")):
            return "R"
        # The second signature is that of an OLE2 file, such as .xls.
        return {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "workbook"}.get(magic, "text")

    def list_files(self) -> list["Source"]:
        """List the non-hidden files in a zip, or in a folder and its direct subfolders."""
        if self.path.is_dir():
            top_level = [path for path in sorted(self.path.glob("*")) if path.is_file()]
            nested = [path for path in sorted(self.path.glob("*/*")) if path.is_file()]
            return [Source(path) for path in top_level + nested if not path.name.startswith(".")]
        if self.member:
            raise DataError(f"{self} is a zip inside a zip. Unpack it first.")
        with self.open() as stream:
            names = zipfile.ZipFile(stream).namelist()
        return [
            replace(self, member=name)
            for name in sorted(names)
            if not name.endswith("/") and not PurePosixPath(name).name.startswith(".")
        ]

    def list_parts(self) -> list["Source"]:
        """List the part files of a table as Spark, Hive, Dask or Arrow writes it, or return []."""
        files = sorted(self.path.rglob("*")) if self.path.is_dir() else []
        files = [path for path in files if path.is_file() and path.name[0] not in "._"]
        # Hive-style partitions are folders named "column=value".
        is_part = [_PART_NAME.match(path.name) or "=" in path.parent.name for path in files]
        return [Source(path) for path in files] if all(is_part) else []

    def find_sibling(self, file_name: str) -> "Source | None":
        """Return the file of that name in the same folder, or None."""
        if self.member is None:
            path = self.path.with_name(file_name)
            return Source(path) if path.is_file() else None
        sibling = replace(self, member=str(PurePosixPath(self.member).with_name(file_name)))
        return sibling if sibling in replace(self, member=None).list_files() else None
