"""Quads to a file or standard output, in any format. pyoxigraph loads only where it is needed."""

import gzip
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO, cast

from adfmeta._graph.io.formats import Format, output_format
from adfmeta._output import StrPath, whole_file

if TYPE_CHECKING:
    import pyoxigraph as ox


def write_quads(
    quads: "Iterable[ox.Quad | ox.Triple]",
    output: StrPath,
    *,
    format: str | Format | None = None,
    merge: bool = False,
) -> None:
    """Write to a path, whole or not at all, or to "-". `merge` drops the names of graphs."""
    from adfmeta._graph.io.writers import serialize

    format = output_format(output, format)
    with open_output(output) as stream:
        serialize(quads, stream, format, merge=merge)


@contextmanager
def open_output(output: StrPath) -> Iterator[BinaryIO]:
    """A file that appears whole or not at all, gzipped if it ends in .gz; or standard output."""
    if os.fspath(output) == "-":
        sys.stdout.flush()
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif os.fspath(output).lower().endswith(".gz"):
        with whole_file(output) as file, gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
            yield cast(BinaryIO, packed)
    else:
        with whole_file(output) as file:
            yield file
