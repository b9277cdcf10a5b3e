import json
import os
import pickle
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import support
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

from adfmeta._digest.compare import compare
from adfmeta._errors import AdfmetaError
from adfmeta.engines import Plan
from adfmeta.engines._hdf5.hashing import blocks
from adfmeta.engines._registry import HDF5, ZARR

pytestmark = [pytest.mark.readers, pytest.mark.filterwarnings("ignore::Warning:zarr")]
versions = pytest.mark.parametrize("version", [2, 3])


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(version=3, path="a.zarr", **options):
    root = zarr.open_group(path, mode="w", zarr_format=version, attributes={"title": "run"})
    values = np.arange(1.0, 601.0).reshape(20, 30)
    # With `data=`, zarr 3.1.0 writes the chunks of one shard at once, and may spoil it.
    group = root.create_group("g")
    group.create_array("t", shape=(20, 30), dtype="f8", chunks=(5, 30), **options)[:] = values
    return path


def read(path="a.zarr", **options):
    return ZARR._read(path, Plan(**options))


def digests(tree):
    assert not tree.findings
    return {path: node.digest for path, node in tree.nodes.items()}


def chunk(version, row):
    return Path("a.zarr/g/t", f"c/{row}/0" if version == 3 else f"{row}.0")


def edit(path, **changes):
    Path(path).write_text(json.dumps(json.loads(Path(path).read_text()) | changes))


@pytest.mark.slow
@settings(max_examples=40)
@given(
    version=st.sampled_from([2, 3]),
    dtype=st.sampled_from(["?", "i1", "<u2", ">i4", "<u8", "<f2", ">f4", "<f8", "<c8", "S3"]),
    axes=st.lists(st.tuples(st.integers(0, 9), st.integers(1, 5), st.integers(1, 6)), max_size=3),
    is_sharded=st.booleans(),
    seed=st.integers(0, 99),
)
def test_the_tree_is_that_of_the_same_values_in_hdf5(version, dtype, axes, is_sharded, seed):
    shape, chunks, block = zip(*axes, strict=True) if axes else ((), (), None)
    random = np.random.default_rng(seed)
    values = np.asarray(random.integers(1, 100, shape)).astype(dtype)
    values[tuple(slice(random.integers(9)) for _ in shape)] = np.zeros((), dtype)  # not stored
    shards = tuple(2 * size for size in chunks) if is_sharded and version == 3 and axes else None
    root = zarr.open_group("a.zarr", mode="w", zarr_format=version)
    order = {"order": "F"} if version == 2 and seed % 2 else {}
    array = root.create_array("x", shape=shape, dtype=dtype, chunks=chunks, shards=shards, **order)
    array[...] = values
    with h5py.File("a.h5", "w") as file:
        file["x"] = values
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_TILE_BYTES", 64)
        ours = read(_block_shape=block, jobs=2)
    assert digests(ours) == digests(HDF5._read("a.h5", Plan(_block_shape=block)))


@versions
def test_text_tables_and_attributes_are_as_h5py_stores_them(version):
    attributes = {"s": "ä", "n": 7, "big": 2**63, "f": 0.5, "ok": True, "m": [[1, 2], [3, 4]]}
    attributes |= {"mixed": [1, 2.5], "texts": ["a", "bc"]}
    texts, table = ["a", "", "größer"], np.array([(1, 0.5)], [("n", "i2"), ("f", "f8")])
    root = zarr.open_group("a.zarr", mode="w", zarr_format=version, attributes=attributes)
    root.create_array("variable", shape=3, dtype=str)[:] = texts
    root.create_array("fixed", data=np.array(texts))
    root.create_array("table", data=table)
    with h5py.File("a.h5", "w") as file:
        file.attrs.update(attributes)
        file["variable"], file["fixed"], file["table"] = texts, texts, table
    assert digests(read()) == digests(HDF5._read("a.h5", Plan()))


def test_json_values_that_differ_have_other_digests():
    values = [None, "null", {}, [], [[]], "", {"a": 1}, {"a": 2}, [1, "1"], ["1", "1"], [1, 1], 1]
    values += [True, 1.0, [True, 1], 2**70, 2**70 + 1, [2**60 + 1, 0.5], [2**60, 0.5], "\ud800"]
    values += [[[1], [2, 3]], [[1, 2], [3]], "é", "\udcc3\udca9", "a", "a\0", float("nan")]
    write()
    found = set()
    for value in values:
        edit("a.zarr/zarr.json", attributes={"a": value})
        found.add(read().digest)
    assert len(found) == len(values)


def test_times_keep_their_unit():
    found = set()
    for dtype in "M8[s]", "M8[ms]", "m8[s]", "i8":
        zarr.create_array("a.zarr", data=np.arange(3).astype(dtype), overwrite=True)
        found.add(digests(read())["/array"])
    assert len(found) == 4


@versions
def test_a_zip_file_has_the_digest_of_its_folder(version):
    shutil.make_archive("top", "zip", write(version))
    shutil.make_archive("within", "zip", ".", "a.zarr")
    assert digests(read("top.zip")) == digests(read("within.zip")) == digests(read())
    Path("top.zip").write_bytes(Path("top.zip").read_bytes()[:-30])
    with pytest.raises(AdfmetaError, match="no sound zip file"):
        read("top.zip")


@versions
def test_a_lost_chunk_is_named_with_its_region(version):
    recorded = read(write(version))
    chunk(version, 2).unlink()
    actual = read()
    (finding,) = ZARR._locate("a.zarr", compare(recorded, actual))
    remark = f"chunk {chunk(version, 2).relative_to('a.zarr').as_posix()} [10:15,0:30] is absent"
    assert (finding.kind, finding.path, finding.status) == ("block", "/g/t", "damaged")
    assert remark in finding.message and remark in actual.notes[0]


@versions
@pytest.mark.parametrize("size", [0, 20])
def test_a_chunk_that_does_not_decode_is_named(version, size):
    write(version)
    os.truncate(chunk(version, 1), size)
    (finding,) = read().findings
    assert (finding.kind, finding.region) == ("corrupt", ((5, 10), (0, 30)))
    assert chunk(version, 1).relative_to("a.zarr").as_posix() in finding.message


def test_a_shard_that_is_lost_or_cut_is_damage():
    recorded = read(write(shards=(10, 30)))
    os.truncate(chunk(3, 1), 100)
    assert {(f.kind, f.region[0]) for f in read().findings} == {
        ("corrupt", (10, 15)),
        ("corrupt", (15, 20)),
    }
    chunk(3, 1).unlink()
    (finding,) = ZARR._locate("a.zarr", compare(recorded, read()))
    assert "shard g/t/c/1/0 [10:20,0:30] is absent" in finding.message


@versions
def test_consolidated_metadata_must_agree(version):
    plain = read(write(version))
    with warnings.catch_warnings(action="ignore"):
        zarr.consolidate_metadata("a.zarr")
    assert digests(read()) == digests(plain) and not read().notes
    copy = Path("a.zarr", "zarr.json" if version == 3 else ".zmetadata")
    sound = copy.read_text()
    copy.write_text(sound.replace("20", "21"))
    assert zarr.open_group("a.zarr", mode="r")["g/t"].shape == (21, 30)
    assert [(f.kind, f.path) for f in read().findings] == [("corrupt", "/g/t")]
    copy.write_text(sound)
    shutil.rmtree("a.zarr/g/t")
    assert [(f.kind, f.path) for f in read().findings] == [("corrupt", "/g/t")]


@versions
def test_broken_and_unknown_metadata(version):
    recorded = read(write(version))
    path = Path("a.zarr/g/t", "zarr.json" if version == 3 else ".zarray")
    sound = path.read_text()
    unknown = {"codecs": [{"name": "new"}]} if version == 3 else {"compressor": {"id": "new"}}
    for changes in unknown, {"shape": "x"}, {"shape": [10**15, 30]}, {"shape": [-1, 30]}:
        path.write_text(sound)
        edit(path, **changes)
        assert [(f.path, f.status) for f in read().findings] == [("/g/t", "unverifiable")]
    path.write_text(sound[:-9])
    assert [(f.kind, f.path) for f in compare(recorded, read())] == [("corrupt", "/g/t")]
    path.unlink()
    assert [(f.kind, f.path) for f in compare(recorded, read())] == [("missing", "/g/t")]
    assert read().notes == ["not covered, as no array or group: g/t"]


def test_no_pickle_is_loaded():
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("loaded",)

    write(2)
    edit("a.zarr/g/t/.zarray", filters=[{"id": "pickle"}], compressor=None)
    chunk(2, 0).write_bytes(pickle.dumps(Trap()))
    (finding,) = read().findings
    assert finding.status == "unverifiable" and not os.path.exists("loaded")


def test_only_stored_chunks_are_read(monkeypatch):
    array = zarr.create_array("a.zarr", shape=(10**5, 10**5), chunks=(1, 10**5), dtype="u1")
    array[77] = 1
    read_bytes = []
    assert read(progress=read_bytes.append).digest
    assert sum(read_bytes) < 10**8


def test_a_write_meanwhile_is_noticed():
    write()

    def progress(size):
        if size:
            chunk(3, 0).write_bytes(chunk(3, 0).read_bytes() + b"!")

    with pytest.raises(AdfmetaError, match="changed while it was read"):
        read(progress=progress)


@support.posix_only
def test_a_link_to_a_group_above_ends():
    plain = read(write())
    os.symlink("..", "a.zarr/g/up")
    assert digests(read()) == digests(plain)
