"""Any text file as blocks of whole lines in UTF-8, each line ended by LF or CR LF."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from recsys_dpmcpm import limits
from recsys_dpmcpm.checks import option, warn
from recsys_dpmcpm.errors import DataError, InputError
from recsys_dpmcpm.io.reading.source import Source

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Western text has a few accented letters or marks among plain ones. Other code pages, and UTF-8
# with a stray byte, look different when they are read as Windows-1252.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{4}|[ÂÃ][^\x00-\x7fÀ-ÿ]|â€|[^\x00-\x7fÀ-ÿŒœŠšŽžŸ€£°½²ªº«»¿¡©®™·…"
    r"\u2018\u2019\u201c\u201d\u201e\u2013\u2014\xa0]"
)

_LONGEST_ROW = 2**16  # bytes, of a row whose quoted cells hold line ends
# A quoted cell may still be open where the data ends.
_QUOTED_OR_RETURN = re.compile(rb'((?<![^,;|\t\r\n])"(?:[^"]|"")*+(?:"|\Z))|\r\n?')


class Block(NamedTuple):
    first_line: int
    data: bytes


def count_lines(data: bytes) -> int:
    """Several times faster than `bytes.count`, and free of the GIL."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > max(8 * min(even, odd), len(start[:2000]) // 8):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _transcoded(chunks: Iterator[bytes], encoding: str, source: Source) -> Iterator[bytes]:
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
            f"{option('encoding')}."
        ) from None


def _has_lone_return(data: bytes) -> bool:
    """Before the last byte. Replacing every CR LF would cost more than parsing."""
    if b"\r" not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    return bool(((codes[:-1] == ord("\r")) & (codes[1:] != ord("\n"))).any())


def _with_line_feeds(data: bytes, keeps_quoted: bool) -> bytes:
    """Every line end as LF. With `keeps_quoted`, a carriage return in a quoted cell is text."""
    if keeps_quoted and b'"' in data:
        return _QUOTED_OR_RETURN.sub(lambda found: found[1] or b"\n", data)
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _outside_quotes(data: bytes, cut: int) -> int:
    """The last line end up to `cut` that is in no quoted cell; or `cut`, after a stray quote."""
    end, n_quotes = cut, data.count(b'"', 0, cut)
    while n_quotes % 2:
        start = data.rfind(b"\n", 0, data.rfind(b'"', 0, end)) + 1
        if len(data) - start >= _LONGEST_ROW:
            return cut
        end, n_quotes = start, n_quotes - data.count(b'"', start, end)
    return end


def _whole_lines(chunks: Iterator[bytes], source: Source) -> Iterator[Block]:
    line, rest, ends_in_line_feeds = 1, b"", None
    for chunk in filter(None, chunks):
        data = rest + chunk
        if ends_in_line_feeds is None and (first_end := re.search(rb"[\r\n]", data)):
            ends_in_line_feeds = first_end[0] == b"\n"
        if _has_lone_return(data):  # a last one waits for the next chunk, which may start with LF
            body = data.removesuffix(b"\r")
            data = _with_line_feeds(body, bool(ends_in_line_feeds)) + data[len(body) :]
        if b"\0" in data:
            raise DataError(f"{source} is not a text file, workbook or Parquet file.")
        cut = data.rfind(b"\n") + 1
        if (data.find(b"\n") if cut else len(data)) > limits.MAX_LINE_BYTES:
            most = limits.MAX_LINE_BYTES / 2**20
            raise DataError(f"{source}, line {line}: longer than the limit of {most:g} MiB.")
        if b'"' in data:
            cut = _outside_quotes(data, cut)
        block, rest = data[:cut], data[cut:]
        if block:
            yield Block(line, block)
            line += count_lines(block)
    if rest := rest.rstrip(b"\x1a"):  # DOS's end-of-file mark
        yield Block(line, rest + b"\n")


def _from_code_page(block: Block, start: int, after_utf8: bool, source: Source) -> bytes:
    text = block.data.decode("cp1252", "replace")
    if after_utf8 or _NOT_WESTERN.search(text):
        line = block.first_line + block.data.count(b"\n", 0, start)
        raise DataError(
            f"{source}, line {line}: the text is not UTF-8, and does not look like Western "
            f"European text either. Name its encoding with {option('encoding')}, such as cp1251."
        )
    return text.encode()


def text_blocks(source: Source, encoding: str | None = None) -> Iterator[Block]:
    """A byte-order mark wins over `encoding`. Without either, UTF-8 or Windows-1252."""
    chunks = source.chunks()
    start = next(chunks, b"")
    chunks = chain([start], chunks)
    encoding = _marked_encoding(start) or encoding
    if encoding:
        chunks = _transcoded(chunks, encoding, source)
    seen_utf8 = seen_code_page = False
    for block in _whole_lines(chunks, source):
        data = block.data
        if not data.isascii():
            try:
                data.decode()
                seen_utf8 = True
            except UnicodeDecodeError as error:
                data = _from_code_page(block, error.start, seen_utf8, source)
                if not seen_code_page:
                    warn(
                        f"{source} is not UTF-8 and was read as Windows-1252. If its names look "
                        f"wrong, give {option('encoding')}."
                    )
                seen_code_page = True
            data = data.replace(codecs.BOM_UTF8, b"")
        yield Block(block.first_line, data)
