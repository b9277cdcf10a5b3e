"""Builds ADF files from pyoxigraph quads, as no vendor's file is at hand."""

import re
import struct

import h5py
import numpy as np
import pyoxigraph as ox

DEFAULT_GRAPH = ox.NamedNode("adf://dd")


def write_adf(path, quads, *, audit_trail=None, deleted=(), **options):
    """Triples go to the graph adf://dd. `options` are those of `create_dataset`."""
    with h5py.File(path, "w") as file:
        file.attrs["adf-version"] = "1.5.3"
        file.attrs["adf-lib-version"] = "1.5.3"
        write_store(file.create_group("data-description"), *tables(quads, deleted), **options)
        if audit_trail is not None:
            write_store(file.create_group("audit-trail"), *tables(audit_trail), **options)
    return path


def write_store(group, size, rows, keys, heap, **options):
    for name, data in ("quads", rows), ("dictionary/keys", keys), ("dictionary/bytes", heap):
        group.create_dataset(name, data=data, **options)
    group["quads"].attrs["size"] = size


def tables(quads, deleted=()):
    """The number of live quads and the three arrays, each with unused room at its end."""
    numbers, keys, heap = {}, bytearray(), bytearray()

    def key(text):
        if text not in numbers:
            numbers[text] = len(numbers)
            data = text.encode()
            if len(data) <= 12:
                keys.extend(struct.pack("12sb", data, len(data)))
            else:
                keys.extend(struct.pack(">qib", len(heap), len(data), -1))
                heap.extend(data)
        return numbers[text]

    def node(term):
        if isinstance(term, ox.DefaultGraph):
            term = DEFAULT_GRAPH
        if isinstance(term, ox.BlankNode):
            return key("-" + term.value)
        if isinstance(term, ox.NamedNode):
            space, name = re.fullmatch(r"(.*[/#:])(.*)", term.value).groups()
            return 1 << 62 | key(space) << 31 | key(name)
        plain = term == ox.Literal(term.value)
        second = 0 if plain else key(term.language or term.datatype.value)
        return 2 << 62 | second << 31 | key(term.value)

    def row(quad, flag):
        return [*map(node, (quad.graph_name, quad.subject, quad.predicate, quad.object)), flag]

    key("")
    live = [row(quad, 0) for quad in quads]
    rows = [*live[:1], *(row(quad, 1) for quad in deleted), *live[1:], *[[0] * 5] * 3]
    return (
        len(live),
        np.array(rows, np.uint64).view(np.int64),
        np.frombuffer(keys + bytes(26), np.int8).reshape(-1, 13),
        np.frombuffer(heap + bytes(8), np.int8),
    )
