"""Open a file or folder of any supported format as a `Table`."""

from dataclasses import replace

from recsys_dpmcpm.data.tables.base import Table
from recsys_dpmcpm.data.tables.frame import FrameTable
from recsys_dpmcpm.data.tables.options import ReadOptions
from recsys_dpmcpm.files import PathLike
from recsys_dpmcpm.io.reading.movielens import find_data_file
from recsys_dpmcpm.io.reading.r_files import read_r_frame
from recsys_dpmcpm.io.reading.source import Source
from recsys_dpmcpm.io.reading.text_table import TextTable
from recsys_dpmcpm.io.reading.typed_formats import read_parquet_frame


def open_table(path: PathLike | Source, options: ReadOptions) -> Table:
    """Open the source as a table. The part files of a partitioned folder are concatenated."""
    source = path if isinstance(path, Source) else find_data_file(Source.from_path(path))
    parts = source.list_parts() or [source]
    file_format = parts[0].detect_format()
    if file_format in ("parquet", "R"):
        frame = (
            read_r_frame(source) if file_format == "R" else read_parquet_frame(parts, str(source))
        )
        table = FrameTable(frame, str(source))
        table.decisions.add("form", file_format)
        return table
    if parts != [source]:
        texts = [text for part in parts if (text := b"".join(part.iter_chunks()).strip(b"\r\n"))]
        first_lines = {text.partition(b"\n")[0] for text in texts}
        later_texts = [
            text.partition(b"\n")[2] if len(first_lines) == 1 else text for text in texts[1:]
        ]
        source = replace(source, content=b"\n".join(texts[:1] + later_texts))  # with one header
    return TextTable(source, options)
