"""When a store is one object and when a folder, and what earlier records of such data mean."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import run

import adfmeta
from adfmeta._check import describe_request
from adfmeta.engines._zarr import engine

pytestmark = pytest.mark.slow

# The records in it were written by release 0.1.0, which had no engine for either format.
SAMPLES = Path(__file__).parents[1] / "data/v3/arrays"
DIGEST = "543f2dd038a6c98d123ebdca7c4a00c79c0864fff6941caea00457f0fa5cc615"
STORE, NETCDF, CHUNK = "data/a.zarr", "data/a.nc", Path("data/a.zarr/t/1.0")


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "copy"))


def verify(source, against, **options):
    return adfmeta.verify(source, against=against, jobs=1, **options)


def names(description):
    rows = adfmeta.query(description, text="SELECT ?p { ?f a adfmeta:File ; adfmeta:path ?p }")
    return sorted(str(row[0]) for row in rows)


def damage(report):
    return [(Path(f.path).as_posix(), each.path) for f in report.files for each in f.findings]


def test_one_digest_in_three_formats():
    with h5py.File("a.h5", "w") as file:
        file.attrs["title"], file["t"] = "run", np.arange(6, dtype="f4").reshape(2, 3)
        file["t"].attrs.update(units="K", _ARRAY_DIMENSIONS=["time", "x"])
        file["t"].attrs["_FillValue"] = np.float32([np.nan])
    shutil.make_archive("a.zarr", "zip", STORE)
    assert {adfmeta.hash(each) for each in ("a.h5", NETCDF, STORE, "a.zarr.zip")} == {DIGEST}
    assert run("hash", STORE + "/").stdout.split()[0] == DIGEST


@pytest.mark.parametrize(
    ("source", "record"),
    [
        ("data", "folder.ttl"),
        (STORE, "folder.ttl"),
        (STORE, "store-as-folder.ttl"),
        ("data", "history.ttl"),
        (STORE, "history.ttl"),
    ],
)
def test_a_store_that_was_recorded_as_files_verifies(source, record):
    assert verify(source, record, deep=record != "history.ttl")
    CHUNK.write_bytes(bytes(12))
    assert damage(verify(source, record)) == [(CHUNK.as_posix(), "/")]


@pytest.mark.parametrize("record", ["folder.ttl", "netcdf-as-bytes.ttl", "history.ttl"])
def test_netcdf_that_was_recorded_as_bytes_verifies(record):
    assert verify(NETCDF, record, deep=record != "history.ttl")
    Path(NETCDF).write_bytes(Path(NETCDF).read_bytes() + b"\0")
    assert verify(NETCDF, record).status == "damaged"


@pytest.mark.parametrize("update", [True, False])
def test_describing_again_records_no_store_twice_and_takes_in_no_change(update):
    cases = [("data", "folder.ttl"), (STORE, "store-as-folder.ttl")]
    for source, record in cases + [(STORE, "folder.ttl")] * update:
        before = names(record)
        options = ["--update"] * update
        done = run("describe", source, "-o", record, "--log", "history.ttl", *options)
        assert done.returncode == 0 and "replaced" not in done.stdout + done.stderr
        assert names(record) == before
    assert verify("data", "folder.ttl", log="history.ttl") and verify("data", "history.ttl")


def test_a_store_that_the_history_knows_as_files_is_not_laundered_as_one_object():
    CHUNK.write_bytes(bytes(12))
    assert run("describe", STORE, "-o", "new.ttl", "--log", "history.ttl").returncode == 1


@pytest.mark.parametrize("record", ["new.ttl", "new.log.nt", "new.sha256"])
@pytest.mark.parametrize("source", [STORE, "data"])
def test_a_named_store_is_one_object_also_when_its_folder_is_checked(source, record):
    adfmeta.describe(STORE, NETCDF, output="new.ttl", log="new.log.nt", jobs=1)
    Path("new.sha256").write_text(run("hash", STORE, NETCDF).stdout)
    assert names("new.ttl") == ["a.nc", "a.zarr"]
    assert verify(source, record)
    CHUNK.unlink()
    assert damage(verify(source, record)) == [(STORE, "/t" if record == "new.ttl" else "/")]
    Path(STORE, ".zgroup").unlink()
    assert verify(source, record).status == "damaged" or record != "new.ttl"
    assert not verify(source, record)


@pytest.mark.parametrize("source", [STORE, "data"])
def test_updating_and_accepting_a_store(source):
    adfmeta.describe(STORE, NETCDF, output="new.ttl", jobs=1)
    CHUNK.unlink()
    adfmeta.describe(source, output="new.ttl", update=True, jobs=1)
    (finding,) = verify(source, "new.ttl").findings
    assert "chunk t/1.0 [1:2,0:3] is absent" in finding.message
    adfmeta.describe(source, output="new.ttl", accept=STORE, jobs=1)
    assert verify(source, "new.ttl") and names("new.ttl") == ["a.nc", "a.zarr"]


def test_inside_a_folder_or_with_a_folders_options_its_files_stay_single():
    shutil.make_archive("data/b.zarr", "zip", STORE)
    assert names(adfmeta.describe("data", jobs=1)) == [*names("folder.ttl"), "b.zarr.zip"]
    for options in {"root": STORE}, {"exclude": "*.tmp"}, {"output": f"{STORE}/own.ttl"}:
        assert names(adfmeta.describe(STORE, jobs=1, **options)) == names("store-as-folder.ttl")


def test_without_a_record_a_store_is_read_through():
    assert [finding.kind for finding in adfmeta.verify(STORE, jobs=1).findings] == ["no-sums"]
    CHUNK.write_bytes(b"cut")
    assert adfmeta.verify(STORE, jobs=1).status == "damaged"


def test_a_zip_file_is_checked_by_its_bytes_and_then_by_its_content():
    adfmeta.describe(shutil.make_archive("a.zarr", "zip", STORE), output="zip.ttl", jobs=1)
    assert verify("a.zarr.zip", "zip.ttl").files[0].bytes == "same"
    assert verify(STORE, "zip.ttl") and adfmeta.diff("a.zarr.zip", STORE, jobs=1)
    CHUNK.write_bytes(bytes(12))
    shutil.make_archive("a.zarr", "zip", STORE)
    assert damage(verify("a.zarr.zip", "zip.ttl")) == [("a.zarr.zip", "/t")]


def test_diff_names_a_lost_chunk_and_takes_either_kind_of_description():
    shutil.copytree(STORE, "b.zarr")
    record = adfmeta.describe(STORE, jobs=1)
    for each in record, "store-as-folder.ttl":
        assert adfmeta.diff(each, STORE, jobs=1) and adfmeta.diff(STORE, each, jobs=1)
    CHUNK.unlink()
    (finding,) = adfmeta.diff("b.zarr", STORE, jobs=1).findings
    assert finding.count == 3 and "chunk t/1.0 [1:2,0:3] is absent" in finding.message


def test_without_zarr_a_store_is_described_as_files_and_a_check_says_what_it_needs(monkeypatch):
    for module in engine, describe_request:
        monkeypatch.setattr(module, "can_read_zarr", lambda: False)
    assert names(adfmeta.describe(STORE, jobs=1)) == names("store-as-folder.ttl")
    with pytest.raises(adfmeta.UnverifiableError, match="extra `zarr`"):
        adfmeta.hash(STORE)


@pytest.mark.parametrize("source", [NETCDF, STORE])
def test_querying_validating_and_recomputing(source):
    question = "SELECT ?units { ?variable adfmeta:path '/t' ; attr:units ?units }"
    assert [str(row[0]) for row in adfmeta.query(source, text=question)] == ["K"]
    done = run("validate", source, "--shapes", "profile:cf-acdd")
    assert done.returncode == 1 and "must name a version of CF" in done.stdout
    assert "asks for a title" not in done.stdout
    description = adfmeta.describe(source, metadata=True, jobs=1)
    assert adfmeta.validate(description)
    node = adfmeta.bind(description, source)[Path(source).name, "/t"]
    assert node.matches()
    if source == STORE:
        CHUNK.unlink()
        assert not node.matches()
