"""Parquet and Feather files as CSV, so that one reader serves both. They need the `parquet` extra."""

import io
from collections.abc import Iterator
from typing import Any

from gridclear.errors import InputError
from gridclear.files import limits
from gridclear.files.loading import printable

MARKS = {b"PAR1": "Parquet", b"ARROW1": "Feather", b"FEA1": "Feather"}

_BATCH_ROWS = 2_000


def as_csv(name: str, content: bytes, most_bytes: int) -> bytes:
    """A float is written with the fewest digits that give it back, which are those that were read into it."""
    kind = next(kind for mark, kind in MARKS.items() if content.startswith(mark))
    try:
        import pyarrow
        from pyarrow import csv
    except ImportError:
        raise InputError(f"{name}: this is a {kind} file. Install gridclear[parquet], or save it as CSV") from None
    written = io.BytesIO()
    try:
        for batch in _batches(pyarrow.BufferReader(content), kind):
            for first in range(0, len(batch), _BATCH_ROWS):
                csv.write_csv(
                    batch.slice(first, _BATCH_ROWS), written, csv.WriteOptions(include_header=not written.tell())
                )
                if written.tell() > most_bytes:
                    raise InputError(f"{name}: as text it is larger than the limit of {most_bytes // limits.MB} MB")
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{name}: the {kind} file is damaged, or is not a plain table ({printable(str(error))})"
        ) from None
    return written.getvalue()


def _batches(stream: Any, kind: str) -> Iterator[Any]:
    from pyarrow import feather, ipc, parquet

    if kind == "Parquet":
        yield from parquet.ParquetFile(stream).iter_batches(_BATCH_ROWS, use_threads=False)
    elif stream.read_at(4, 0) == b"FEA1":
        yield from feather.read_table(stream).to_batches()
    else:
        reader = ipc.open_file(stream)
        for batch in map(reader.get_batch, range(reader.num_record_batches)):
            batch.validate(full=True)
            yield batch
