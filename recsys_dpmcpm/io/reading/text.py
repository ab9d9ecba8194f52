"""Decode a text file into blocks of whole lines in UTF-8, each line ended by LF or CR LF."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm import limits
from recsys_dpmcpm.checks import format_option, warn
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.io.reading.source import Source

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western text has a few accented letters or marks among ASCII ones. Other code pages, and UTF-8
# with a stray byte, look different when they are read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|[ÂÃ][^\x00-\x7fÀ-ÿ]|â€|[^\x00-\x7fÀ-ÿŒœŠšŽžŸ€£°½²ªº«»¿¡©®™·…"
    r"\u2018\u2019\u201c\u201d\u201e\u2013\u2014\xa0]"
)

_MAX_MULTILINE_ROW_BYTES = 2**16  # bytes, of a row whose quoted cells hold line ends
# A quoted cell may still be open where the data ends.
_QUOTED_OR_RETURN = re.compile(rb'((?<![^,;|\t\r\n])"(?:[^"]|"")*+(?:"|\Z))|\r\n?')


class Block(NamedTuple):
    """Whole lines of text in UTF-8, and the number of the first, counted from 1."""

    first_line: int
    data: bytes


def count_lines(data: bytes) -> int:
    """Count the line feeds. This is several times faster than `bytes.count`, and frees the GIL."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _sniff_encoding(start: bytes) -> str | None:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes indicate, or None."""
    for bom, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(bom):
            return encoding
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > max(8 * min(even, odd), len(start[:2000]) // 8):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcode(chunks: Iterator[bytes], encoding: str, source: Source) -> Iterator[bytes]:
    """Convert chunks from `encoding` to UTF-8."""
    try:
        b"\0\0\0\0".decode(encoding)
    except LookupError:
        raise InputError(f"{encoding!r} is not the name of a text encoding.") from None
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for chunk in chain(chunks, [b""]):
            text = decoder.decode(chunk, final=not chunk)
            line += text.count("\n")
            yield text.encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "replace").count("\n")
        raise DataError(
            f"{source}, line {line}: the text is not {encoding}. Name its encoding with "
            f"{format_option('encoding')}."
        ) from None


def _has_lone_carriage_return(data: bytes) -> bool:
    """Return whether a CR before the last byte is not followed by LF.

    This check avoids replacing every CR LF, which would cost more than parsing.
    """
    if b"\r" not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    return bool(((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any())


def _normalize_newlines(data: bytes, keep_quoted: bool) -> bytes:
    """Convert every line end to LF. With `keep_quoted`, a CR inside a quoted cell is kept."""
    if keep_quoted and b'"' in data:
        return _QUOTED_OR_RETURN.sub(lambda match: match[1] or b"\n", data)
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _find_unquoted_line_end(data: bytes, cut: int) -> int:
    """Return the last line end up to `cut` outside quoted cells, or `cut` after a stray quote."""
    end, n_quotes = cut, data.count(b'"', 0, cut)
    while n_quotes % 2:
        start = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
        if len(data) - start >= _MAX_MULTILINE_ROW_BYTES:
            return cut
        end, n_quotes = start, n_quotes - data.count(b'"', start, end)
    return end


def _split_into_blocks(chunks: Iterator[bytes], source: Source) -> Iterator[Block]:
    """Regroup chunks of bytes into blocks that end at a line end outside quoted cells."""
    line, remainder, ends_in_line_feeds = 1, b"", None
    for chunk in filter(None, chunks):
        data = remainder + chunk
        if ends_in_line_feeds is None and (first_end := re.search(rb"[\r\n]", data)):
            ends_in_line_feeds = first_end[0] == b"\n"
        if _has_lone_carriage_return(
            data
        ):  # a last one waits for the next chunk, which may start with LF
            body = data.removesuffix(b"\r")
            data = _normalize_newlines(body, bool(ends_in_line_feeds)) + data[len(body) :]
        if b"\0" in data:
            raise DataError(f"{source} is not a text file, workbook or Parquet file.")
        cut = data.rfind(b"\n") + 1
        if (data.find(b"\n") if cut else len(data)) > limits.MAX_LINE_BYTES:
            limit = limits.MAX_LINE_BYTES / 2**20
            raise DataError(f"{source}, line {line}: longer than the limit of {limit:g} MiB.")
        if b'"' in data:
            cut = _find_unquoted_line_end(data, cut)
        block, remainder = data[:cut], data[cut:]
        if block:
            yield Block(line, block)
            line += count_lines(block)
    if remainder := remainder.rstrip(b"\x1a"):  # DOS's end-of-file mark
        yield Block(line, remainder + b"\n")


def _decode_cp1252(block: Block, start: int, after_utf8: bool, source: Source) -> bytes:
    """Convert a block from Windows-1252 to UTF-8, or raise if that encoding is implausible."""
    text = block.data.decode("cp1252", "replace")
    if after_utf8 or _NOT_WESTERN.search(text):
        line = block.first_line + block.data.count(b"\n", 0, start)
        raise DataError(
            f"{source}, line {line}: the text is not UTF-8, and does not look like Western "
            f"European text either. Name its encoding with {format_option('encoding')}, such as "
            "cp1251."
        )
    return text.encode()


def iter_text_blocks(source: Source, encoding: str | None = None) -> Iterator[Block]:
    """Yield the source as blocks of whole lines in UTF-8.

    A byte-order mark takes precedence over `encoding`. Without either, the text is read as UTF-8,
    or failing that as Windows-1252.
    """
    chunks = source.iter_chunks()
    start = next(chunks, b"")
    chunks = chain([start], chunks)
    encoding = _sniff_encoding(start) or encoding
    if encoding:
        chunks = _transcode(chunks, encoding, source)
    seen_utf8 = seen_code_page = False
    for block in _split_into_blocks(chunks, source):
        data = block.data
        if not data.isascii():
            try:
                data.decode()
                seen_utf8 = True
            except UnicodeDecodeError as error:
                data = _decode_cp1252(block, error.start, seen_utf8, source)
                if not seen_code_page:
                    warn(
                        f"{source} is not UTF-8 and was read as Windows-1252. If its names look "
                        f"wrong, give {format_option('encoding')}."
                    )
                seen_code_page = True
            data = data.replace(codecs.BOM_UTF8, b"")
        yield Block(block.first_line, data)
