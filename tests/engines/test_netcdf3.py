import hashlib
import struct
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import netcdf_file

import adfmeta
from adfmeta._errors import AdfmetaError
from adfmeta.engines import Plan
from adfmeta.engines._hdf5.hashing import blocks
from adfmeta.engines._registry import HDF5, NETCDF3

pytestmark = pytest.mark.readers

KINDS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
CLASSIC_TYPES = ["i1", "i2", "i4", "f4", "f8", "S1"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def noise(shape, dtype, seed=0):
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    return np.frombuffer(np.random.default_rng(seed).bytes(size), dtype).reshape(shape)


def write(path, kind=KINDS[0], records=5):
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.title = "Hällo"
        file.createDimension("time", None)
        file.createDimension("x", 3)
        file.createVariable("x", "f8", "x")[:] = [1, 2, 3]
        file.createVariable("t", "i2", ("time", "x"))[:] = noise((records, 3), "i2")
        file.createVariable("u", "f4", "time")[:] = np.arange(records)
        file["t"].units = "K"
    return path


def as_hdf5(path):
    """What netCDF4 reads, written by h5py."""
    with netCDF4.Dataset(path) as file, h5py.File("peer.h5", "w") as peer:
        file.set_auto_maskandscale(False)
        for name, variable in file.variables.items():
            peer[name] = variable[...]
            if variable.dimensions:
                peer[name].attrs["_ARRAY_DIMENSIONS"] = list(variable.dimensions)
        for owner, copy in [(file, peer), *((v, peer[n]) for n, v in file.variables.items())]:
            for name, value in vars(owner).items():
                copy.attrs[name] = value if isinstance(value, str) else np.atleast_1d(value)
    return "peer.h5"


def places(report):
    return [(f.kind, f.path, f.region) for f in report.files[0].findings]


@settings(max_examples=25)
@given(
    kind=st.sampled_from(KINDS),
    variables=st.lists(
        st.tuples(st.integers(0, 10), st.booleans(), st.lists(st.sampled_from("xyz"), max_size=3)),
        max_size=4,
    ),
    records=st.integers(0, 4),
    block=st.none() | st.lists(st.integers(1, 4), min_size=1, max_size=3).map(tuple),
)
@pytest.mark.slow
def test_the_tree_is_that_of_the_same_values_in_hdf5(kind, variables, records, block):
    types = CLASSIC_TYPES + ["u1", "u2", "u4", "i8", "u8"] * (kind == KINDS[2])
    sizes = {"time": records, "x": 3, "y": 1, "z": 5}
    variables = [(types[n % len(types)], ["time"] * grows + names) for n, grows, names in variables]
    with netCDF4.Dataset("a.nc", "w", format=kind) as file:
        file.empty, file.text = "", "größer"
        for name in sorted({name for _, names in variables for name in names}):
            file.createDimension(name, None if name == "time" else sizes[name])
        for seed, (dtype, names) in enumerate(variables):
            variable = file.createVariable(f"v{seed}", dtype, names)
            variable[...] = noise([sizes[name] for name in names], dtype, seed)
            if dtype != "S1":
                variable.one, variable.two = np.ones(1, dtype), np.arange(2, dtype=dtype)
    plan = Plan(_block_shape=block)
    ours, theirs = NETCDF3._read("a.nc", plan), HDF5._read(as_hdf5("a.nc"), plan)
    assert not ours.findings and not ours.notes
    assert {p: n.digest for p, n in ours.nodes.items()} == {
        p: n.digest for p, n in theirs.nodes.items()
    }


@pytest.mark.slow
@pytest.mark.parametrize("block", [None, (7, 11), (1000, 1000), (1, 5000)])
@pytest.mark.parametrize("width", [3, 700, 9000])
def test_records_of_any_width_are_read_in_tiles_on_threads(block, width, monkeypatch):
    monkeypatch.setattr(blocks, "_TILE_BYTES", 20_000)
    with netCDF4.Dataset("a.nc", "w", format=KINDS[1]) as file:
        file.createDimension("time", None)
        file.createDimension("x", width)
        for name, dtype in ("a", "i1"), ("b", "f4"):
            file.createVariable(name, dtype, ("time", "x"))[:] = noise((40, width), dtype)
    peer = adfmeta.hash(as_hdf5("a.nc"), block_shape=block, jobs=1)
    assert adfmeta.hash("a.nc", block_shape=block, jobs=3) == peer


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("records", "names"), [(0, "ab"), (3, "a"), (3, "ab")])
def test_what_scipy_wrote(version, records, names):
    with netcdf_file("a.nc", "w", version=version) as file:
        file.createDimension("time", None)
        file.createDimension("x", 3)
        file.createVariable("x", "d", ("x",))[:] = [1, 2, 3]
        for name in names:
            variable = file.createVariable(name, "b", ("time", "x"))
            variable[:records] = noise((records, 3), "i1")
    tree = NETCDF3._read("a.nc", Plan())
    block = struct.pack(">qq", records, 3) + noise((records, 3), "i1").tobytes()
    for name in names:
        assert tree.nodes[f"/{name}"].shape == (records, 3)
        assert tree.nodes[f"/{name}"].blocks.digests == hashlib.sha256(block).digest() * bool(
            records
        )


def test_a_stream_has_as_many_records_as_the_file_holds():
    data = Path(write("a.nc")).read_bytes()
    Path("b.nc").write_bytes(data[:4] + b"\xff" * 4 + data[8:])
    assert adfmeta.hash("b.nc") == adfmeta.hash("a.nc")


@pytest.mark.parametrize("kind", KINDS)
def test_damage_is_located_to_variable_block_and_bytes(kind):
    adfmeta.describe(write("a.nc", kind), output="a.ttl", block_shape=(2, 3))
    data = bytearray(Path("a.nc").read_bytes())
    at = data.index(noise((5, 3), "i2")[3].astype(">i2").tobytes())
    data[at] ^= 1
    Path("a.nc").write_bytes(data)
    report = adfmeta.verify("a.nc", against="a.ttl")
    assert places(report) == [("block", "/t", ((2, 4), (0, 3)))]
    assert report.files[0].findings[0].byte_ranges == ((at - 12, at - 6), (at, at + 6))
    assert adfmeta.verify("a.nc", against="a.ttl", only="/t[:2]")
    assert not adfmeta.verify("a.nc", against="a.ttl", only="/t[3]")


def test_a_cut_file_names_the_records_that_are_lost():
    data = Path(write("a.nc")).read_bytes()
    Path("a.nc").write_bytes(data[:-14])
    report = adfmeta.verify("a.nc")
    assert report.status == "damaged"
    assert places(report)[1:] == [
        ("truncated", "/t", ((4, 5), (0, 3))),
        ("truncated", "/u", ((3, 5),)),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_no_cut_and_no_lie_in_the_header_passes_or_crashes(kind):
    """A changed byte that leaves the digest alone must leave netCDF4's view alone too."""
    data = Path(write("a.nc", kind, records=2)).read_bytes()
    digest = adfmeta.hash("a.nc")
    spoiled = [data[:size] for size in range(4, len(data))]
    spoiled += [
        data[:at] + bytes([data[at] ^ bit]) + data[at + 1 :]
        for at in range(4, len(data))
        for bit in (1, 128)
    ]
    for other in spoiled:
        Path("b.nc").write_bytes(other)
        try:
            tree = NETCDF3._read("b.nc", Plan())
        except AdfmetaError as error:
            assert error.status == "damaged"
            continue
        if not tree.findings and tree.digest.hex() == digest:
            assert len(other) == len(data)
            assert adfmeta.hash(as_hdf5("b.nc")) == digest


def test_dimensions_count_even_without_a_variable():
    digests = set()
    for name, size in ("a", 1), ("b", 1), ("b", 2):
        with netCDF4.Dataset("a.nc", "w", format=KINDS[0]) as file:
            file.createDimension(name, size)
        digests.add(adfmeta.hash("a.nc"))
    assert len(digests) == 3


def test_an_attribute_named_like_our_own_hides_nothing():
    digests = set()
    for name, text in ("x", "p"), ("x", "q"), ("y", "q"):
        with netCDF4.Dataset("a.nc", "w", format=KINDS[0]) as file:
            file.createDimension(name, 1)
            file.createVariable("v", "i1", name).setncattr("_ARRAY_DIMENSIONS", text)
        digests.add(adfmeta.hash("a.nc"))
    assert len(digests) == 3


@pytest.mark.slow
def test_it_has_no_sums_of_its_own_and_does_not_spoil_a_sealed_folder():
    Path("data").mkdir()
    assert places(adfmeta.verify(write("data/a.nc"))) == [("no-sums", "/", None)]
    with pytest.raises(AdfmetaError):
        adfmeta.seal("data/a.nc")
    Path(as_hdf5("data/a.nc")).rename("data/b.h5")
    assert adfmeta.seal("data") and adfmeta.verify("data")
