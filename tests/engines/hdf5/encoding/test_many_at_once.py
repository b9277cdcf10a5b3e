"""Encoding many elements with numpy gives the bytes that docs/algorithm.md gives for each."""

import hashlib
import io
import struct
from unittest import mock

import h5py
import numpy as np
import pytest
from h5py import h5d, h5s, h5t
from hypothesis import given, settings
from hypothesis import strategies as st

from adfmeta.engines import Plan
from adfmeta.engines._hdf5.encoding import encoded, strings
from adfmeta.engines._registry import HDF5

PADDINGS = {
    h5t.STR_NULLTERM: lambda raw: raw.split(b"\0")[0],
    h5t.STR_NULLPAD: lambda raw: raw.rstrip(b"\0"),
    h5t.STR_SPACEPAD: lambda raw: raw.rstrip(b" ").rstrip(b"\0"),
}
ASCII = [b"a", b"\0", b" "]
UTF_8 = [*ASCII, "ä".encode(), "€".encode(), "😀".encode()]
BROKEN = [*ASCII, b"\xc3", b"\xa4", b"\xed\xa0\x80"]


def string(raw):
    try:
        return struct.pack(">i", len(raw.decode().encode("utf-16-le")) // 2) + raw
    except UnicodeDecodeError:
        return struct.pack(">i", len(raw)) + raw


def stored_and_canonical(random, kind, alphabet):
    """One random element of a type that `datatypes` drew."""
    if kind[0] == "number":
        raw = random.randbytes(kind[1])
        return raw, raw[::-1]
    if kind[0] == "string":
        _, size, padding = kind
        raw = b""
        for letter in random.choices(alphabet, k=random.randint(0, size)):
            raw += letter * (len(raw + letter) <= size)
        raw = raw.ljust(size, random.choice([b"\0", b" "]))
        return raw, string(PADDINGS[padding](raw))
    members = [kind[1]] * kind[2] if kind[0] == "array" else kind[1]
    stored, canonical = zip(
        *(stored_and_canonical(random, m, alphabet) for m in members), strict=True
    )
    return b"".join(stored), b"".join(canonical if kind[0] == "array" else canonical[::-1])


def hdf5_type(kind):
    if kind[0] == "number":
        return h5t.py_create(np.dtype(f"<u{kind[1]}"))
    if kind[0] == "string":
        datatype = h5t.C_S1.copy()
        datatype.set_size(kind[1])
        datatype.set_strpad(kind[2])
        return datatype
    if kind[0] == "array":
        return h5t.array_create(hdf5_type(kind[1]), (kind[2],))
    members, offset = list(map(hdf5_type, kind[1])), 0
    datatype = h5t.create(h5t.COMPOUND, sum(member.get_size() for member in members))
    for name, member in zip([b"c", b"b", b"a"], members, strict=False):  # against name order
        datatype.insert(name, offset, member)
        offset += member.get_size()
    return datatype


texts = st.tuples(st.just("string"), st.integers(1, 9), st.sampled_from(sorted(PADDINGS)))
datatypes = st.recursive(
    texts | st.tuples(st.just("number"), st.sampled_from([1, 2, 8])),
    lambda inner: (
        st.tuples(st.just("array"), inner, st.integers(1, 3))
        | st.tuples(st.just("compound"), st.lists(inner, min_size=1, max_size=3))
    ),
    max_leaves=5,
)


@pytest.mark.slow
@settings(max_examples=300)
@given(
    kind=datatypes,
    alphabet=st.sampled_from([ASCII, UTF_8, BROKEN]),
    count=st.integers(1, 30),
    block=st.integers(1, 12),
    few=st.sampled_from([1, 10]),
    random=st.randoms(use_true_random=True),
)
def test_any_type_of_fixed_size(kind, alphabet, count, block, few, random):
    elements = [stored_and_canonical(random, kind, alphabet) for _ in range(count)]
    stored, canonical = zip(*elements, strict=True)
    parts = [canonical[at : at + block] for at in range(0, count, block)]
    expected = [hashlib.sha256(struct.pack(">q", len(p)) + b"".join(p)).digest() for p in parts]
    with h5py.File(io.BytesIO(), "w") as file, mock.patch.object(strings, "_FEW", few):
        datatype = hdf5_type(kind)
        dataset = h5d.create(file.id, b"x", datatype, h5s.create_simple((count,)))
        dataset.write(h5s.ALL, h5s.ALL, np.frombuffer(b"".join(stored), "u1"), datatype)
        tree = HDF5._read(file, Plan(_block_shape=(block,)))
    assert tree.nodes["/x"].blocks.digests == b"".join(expected)


def test_strings_do_not_depend_on_the_order_in_which_numpy_writes(monkeypatch):
    write = encoded._write
    monkeypatch.setattr(encoded, "_write", lambda rows, at, out: write(rows[::-1], at[::-1], out))
    words = [b"a", b"", b"bcdefg", b"h\0i"] * 20
    raw = np.array(words, "S9").view("u1").reshape(-1, 9)
    assert encoded.flat(strings.many_fixed(h5t.STR_NULLPAD, raw)) == b"".join(map(string, words))
