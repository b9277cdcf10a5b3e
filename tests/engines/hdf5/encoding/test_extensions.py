"""The bytes of our extensions, spelled out from docs/algorithm.md."""

import ctypes
import hashlib
import os
import struct
import sys

import h5py
import numpy as np
import pytest
from h5py import h5d, h5s, h5t
from reference import Reference, longs, text

import adfmeta
from adfmeta.engines import Plan
from adfmeta.engines._registry import HDF5

LIBRARY = ctypes.CDLL(h5py.defs.__file__)  # the one module that is sure to link libhdf5


def sha(*parts):
    return hashlib.sha256(b"".join(parts)).digest()


def ext(tag):
    return b"\xff" * 12 + text(tag)


def integer(value):
    return struct.pack(">i", value)


@pytest.fixture
def file(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as opened:
        yield opened


def digest(file, path="/x"):
    tree = HDF5._read(file, Plan())
    assert not tree.findings
    return tree.nodes[path].digest


def row_digest(signature, count, values):
    return sha(ext(signature) if signature else b"", longs([1]), sha(longs([count]), values))


def write_raw(file, datatype, stored):
    count = len(stored) // datatype.get_size()
    dataset = h5d.create(file.id, b"x", datatype, h5s.create_simple((count,)))
    dataset.write(h5s.ALL, h5s.ALL, np.frombuffer(stored, "u1"), datatype)


PADDED = np.dtype({"names": ["b", "a"], "formats": ["<i2", "u1"], "offsets": [4, 0], "itemsize": 8})


@pytest.mark.parametrize(
    ("values", "signature", "expected"),
    [
        (np.array([1.0], "<f2"), "float16", "3c00"),
        (np.array([True]), 'enum(int8){"FALSE"=0,"TRUE"=1}', "01"),
        (
            np.array([258], h5py.enum_dtype({"z": 1, 'ä"': 258}, "<u2")),
            'enum(uint16){"z"=1,"%C3%A4%22"=258}',
            "0102",
        ),
        (np.array([1 + 2j], "<c8"), 'compound{"i":float32,"r":float32}', "400000003f800000"),
        (np.frombuffer(b"\1xxx\2\3xx", PADDED), 'compound{"a":uint8,"b":int16}', "010302"),
        (
            np.array([("é", [1, 2])], [("s", h5py.string_dtype()), ("v", "<i2", (2,))]),
            'compound{"s":string,"v":array[2](int16)}',
            "00000001c3a900010002",
        ),
        (np.frombuffer(b"\0a\0", "V3"), 'opaque(3,"")', "006100"),
        (np.array([b"\xff\0a"], "S5"), "", "00000003ff0061"),
    ],
)
def test_values(file, values, signature, expected):
    file["x"] = values
    assert digest(file) == row_digest(signature, 1, bytes.fromhex(expected))


@pytest.mark.parametrize("order", "<>")
def test_sequences_in_either_byte_order(file, order):
    file.create_dataset("x", (2,), h5py.vlen_dtype(order + "i2"))[0] = [1, -2]
    values = longs([2]) + bytes.fromhex("0001fffe") + longs([0])
    assert digest(file) == row_digest("vlen(int16)", 2, values)


def test_a_sequence_of_sequences_of_strings(file):
    datatype = h5t.vlen_create(h5t.vlen_create(h5t.py_create("S2")))
    letters = np.array([b"a", b"bc"], "S2")
    inner = np.array([2, letters.ctypes.data], np.uintp)
    write_raw(file, datatype, np.array([1, inner.ctypes.data], np.uintp).tobytes())
    values = longs([1, 2]) + text("a") + text("bc")
    assert digest(file) == row_digest("vlen(vlen(string))", 1, values)


@pytest.mark.parametrize("size", [12, 16])
def test_long_double_without_its_padding(file, size):
    datatype = h5t.IEEE_F64LE.copy()
    datatype.set_size(size)
    datatype.set_precision(80)
    datatype.set_fields(79, 64, 15, 0, 64)
    datatype.set_ebias(16383)
    datatype.set_norm(h5t.NORM_NONE)
    one = bytes.fromhex("3fff8000000000000000")
    write_raw(file, datatype, one[::-1] + b"\xa5" * (size - 10))
    assert digest(file) == row_digest("float(15,64,16383,explicit)", 1, one)


@pytest.mark.parametrize(("base", "expected"), [("I16LE", "fffe"), ("U16LE", "00fe")])
def test_an_integer_of_fewer_bits_counts_by_value(file, base, expected):
    datatype = getattr(h5t, f"STD_{base}").copy()
    datatype.set_precision(8)
    datatype.set_offset(3)
    write_raw(file, datatype, (0b10101_11111110_011).to_bytes(2, "little"))
    assert digest(file) == row_digest("", 1, bytes.fromhex(expected))


@pytest.mark.parametrize(
    ("datatype", "signature"), [(h5t.STD_B32LE, "bitfield32"), (h5t.UNIX_D32LE, "time32")]
)
def test_bitfields_and_times(file, datatype, signature):
    write_raw(file, datatype, b"\1\2\3\4")
    assert digest(file) == row_digest(signature, 1, b"\4\3\2\1")


@pytest.mark.skipif(not hasattr(h5t, "COMPLEX"), reason="needs HDF5 2.0")
def test_native_complex_equals_the_compound(file):
    write_raw(file, h5t.COMPLEX_IEEE_F32LE, np.array([1 + 2j], "<c8").tobytes())
    file["y"] = np.array([1 + 2j], "<c8")
    assert digest(file) == digest(file, "/y")


@pytest.mark.parametrize(
    ("padding", "stored"),
    [(h5t.STR_NULLTERM, b"ab\0z"), (h5t.STR_NULLPAD, b"ab\0\0"), (h5t.STR_SPACEPAD, b"ab  ")],
)
def test_string_padding(file, padding, stored):
    datatype = h5t.C_S1.copy()
    datatype.set_size(4)
    datatype.set_strpad(padding)
    write_raw(file, datatype, stored)
    assert digest(file) == row_digest("", 1, text("ab"))


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.float32(1), ext("float32") + integer(0) + bytes.fromhex("3f800000")),
        (np.uint64(1), ext("uint64") + integer(0) + longs([1])),
        (np.array([[1, 2]], "i1"), ext("int8") + integer(2) + longs([1, 2]) + b"\1\2"),
        (["a", "b"], ext("string") + integer(1) + longs([2]) + text("a") + text("b")),
        (h5py.Empty("i4"), ext("int32") + integer(-1)),
        (np.array([[7]], "u2"), integer(7)),
        (np.uint32(2**32 - 1), longs([2**32 - 1])),
    ],
)
def test_attributes(file, value, expected):
    file.attrs["a"] = value
    assert digest(file, "/") == sha(text("attributes"), text("a"), expected)


def test_null_and_empty_datasets(file):
    file["x"], file["y"] = h5py.Empty("i4"), np.zeros((0, 3))
    assert (digest(file), digest(file, "/y")) == (sha(), sha(longs([0, 1])))


def test_links_and_committed_types(file):
    file["a/d"], file["t"] = [1], np.dtype("<i2")
    file["a/up"], file["z"] = file["a"], file["a/d"]
    file["soft"], file["out"] = h5py.SoftLink("/no"), h5py.ExternalLink("f.h5", "/p")
    assert digest(file, "/soft") == sha(ext("soft link"), text("/no"))
    assert digest(file, "/out") == sha(ext("external link"), text("f.h5"), text("/p"))
    assert digest(file, "/a/up") == sha(ext("hard link"), text("/a"))
    assert digest(file, "/z") == digest(file, "/a/d")
    assert digest(file, "/t") == sha(ext("committed datatype"), text("int16"))


def test_names_that_are_not_utf8(file):
    for name in b"\xe9", "\ud7ff".encode(), "\ue000".encode():
        file[name] = np.int8(1)
    names = text("\ud7ff"), integer(1) + b"\xe9", text("\ue000")
    assert digest(file, "/") == sha(text("elements"), *(name + sha(b"\1") for name in names))


REGION = integer(3) + text("/a") + integer(3) + integer(1) + longs([1, 1, 1, 2])


def test_references_are_home_paths(file):
    file["z"] = np.arange(5)
    file["a"] = file["z"]
    gone = file.create_group("gone").ref
    file["x"] = np.array([file["z"].ref, h5py.Reference(), gone], h5py.ref_dtype)
    file["y"] = np.array([file["z"].regionref[1:3]], h5py.regionref_dtype)
    del file["gone"]
    values = integer(2) + text("/a") + integer(0) + integer(1)
    assert digest(file) == row_digest("reference", 3, values)
    assert digest(file, "/y") == row_digest("reference", 1, REGION)


@pytest.mark.skipif(h5py.version.hdf5_version_tuple < (1, 12), reason="needs HDF5 1.12")
def test_standard_references_equal_the_old_ones(tmp_path):
    as_id = ctypes.c_int64
    references = np.zeros((4, 64), "u1")
    slots = [ctypes.c_void_p(row.ctypes.data) for row in references]
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["a"] = np.arange(5)
        file["a"].attrs["n"] = 1
        space, place, none = file["a"].id.get_space(), as_id(file.id.id), as_id(0)
        space.select_hyperslab((1,), (2,))
        LIBRARY.H5Rcreate_object(place, b"a", none, slots[0])
        LIBRARY.H5Rcreate_region(place, b"a", as_id(space.id), none, slots[1])
        LIBRARY.H5Rcreate_attr(place, b"a", b"n", none, slots[2])
        LIBRARY.H5Tcopy.restype = as_id
        datatype = h5t.typewrap(LIBRARY.H5Tcopy(as_id.in_dll(LIBRARY, "H5T_STD_REF_g")))
        dataset = h5d.create(file.id, b"x", datatype, h5s.create_simple((4,)))
        assert LIBRARY.H5Dwrite(as_id(dataset.id), as_id(datatype.id), *[none] * 3, slots[0]) == 0
        for slot in slots[:3]:
            LIBRARY.H5Rdestroy(slot)
    values = integer(2) + text("/a") + REGION + integer(4) + text("/a") + text("n") + integer(0)
    assert digest(tmp_path / "x.h5") == row_digest("reference", 4, values)


@pytest.mark.parametrize("libver", ["earliest", "latest"])
def test_selections_do_not_depend_on_the_library_version(tmp_path, libver):
    with h5py.File(tmp_path / "x.h5", "w", libver=libver) as file:
        regions = file.create_dataset("a", (9, 9), "i1").regionref
        chosen = [regions[0:9:3, 2], regions[[0, 1, 5], :], regions[np.eye(9, dtype=bool)]]
        file["x"] = np.array(chosen, h5py.regionref_dtype)
    selections = [
        integer(3) + integer(2) + longs([0, 3, 3, 1, 2, 1, 1, 1]),
        integer(4) + integer(2) + longs([2, 0, 0, 1, 8, 5, 0, 5, 8]),
        integer(2) + integer(2) + longs([9, *np.repeat(range(9), 2)]),
    ]
    values = b"".join(integer(3) + text("/a") + selection for selection in selections)
    assert digest(tmp_path / "x.h5") == row_digest("reference", 3, values)


def test_external_storage_is_its_mapping(file):
    file.create_dataset("x", (4,), "i1", external=[("absent.bin", 2, 4)])
    mapping = longs([1]) + text("absent.bin") + longs([2, 4])
    assert digest(file) == sha(
        ext("external dataset"), text("int8"), integer(1), longs([4]), mapping
    )


@pytest.mark.parametrize("unlimited", [False, True])
def test_a_virtual_dataset_is_its_mapping_and_no_source_is_opened(tmp_path, unlimited):
    source = str(tmp_path / "source.h5")
    count = h5s.UNLIMITED if unlimited else 1
    with h5py.File(tmp_path / "x.h5", "w", libver="latest") as file:
        space = h5s.create_simple((4,), (h5s.UNLIMITED,))
        space.select_hyperslab((0,), (count,), (2,), (1,))
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_virtual(space, source.encode(), b"d", space)
        h5d.create(file.id, b"x", h5t.STD_I8LE, space, properties)
    os.mkfifo(source)  # opening it would block for ever
    selection = integer(3) + integer(1) + longs([0, 2, -1, 1] if unlimited else [0, 1, 1, 1])
    head = ext("virtual dataset") + text("int8") + integer(1) + longs([0 if unlimited else 4, 1])
    assert digest(tmp_path / "x.h5") == sha(head, selection, text(source), text("d"), selection)
    description = adfmeta.describe(tmp_path / "x.h5")
    report = adfmeta.verify(tmp_path / "x.h5", against=description, deep=True)
    assert report and "not covered: /x" in str(report)


@pytest.mark.slow
def test_nesting_deeper_than_the_recursion_limit(tmp_path):
    depth = sys.getrecursionlimit() + 200
    with h5py.File(tmp_path / "deep.h5", "w") as file:
        group = file
        for _ in range(depth):
            group = group.create_group("g")
    expected = sha(text("g"))
    for _ in range(depth - 1):
        expected = sha(text("g"), text("elements"), text("g"), expected)
    assert adfmeta.hash(tmp_path / "deep.h5") == sha(text("elements"), text("g"), expected).hex()
    assert adfmeta.verify(tmp_path / "deep.h5", against=adfmeta.describe(tmp_path / "deep.h5"))
    assert adfmeta.seal(tmp_path / "deep.h5") and adfmeta.verify(tmp_path / "deep.h5")


def test_check_sums_is_outside_the_digest_and_warned_of(file):
    file["check-sums/mine"] = [1.0]
    assert digest(file, "/") == Reference().hash(b"")
    assert "/check-sums/mine" in adfmeta.describe(file).report.files[0].notes[0]
