import shutil
import subprocess

import h5py
import numpy as np
import pytest
from reference import Reference
from samples import changing, contents, found, write_everything, write_run
from support import corpus, run

import adfmeta

BLOCK = (2, 4, 5)


@pytest.fixture
def sealed(tmp_path):
    adfmeta.seal(path := write_run(tmp_path / "run.h5"), block_shape=BLOCK)
    return path


def refused(path, **options):
    """The error of a seal that must leave the file untouched."""
    before = path.read_bytes()
    with pytest.raises(adfmeta.AdfmetaError) as raised:
        adfmeta.seal(path, **options)
    assert path.read_bytes() == before and list(path.parent.glob("*journal")) == []
    return raised.value


@pytest.mark.parametrize("algorithm", ["md5", "sha512"])
def test_what_is_stored_is_what_the_specification_says(tmp_path, algorithm):
    path = write_run(tmp_path / "run.h5")
    reference = Reference(algorithm, BLOCK)
    root = reference.of(path)
    assert adfmeta.hash(path, algorithm, block_shape=BLOCK) == root
    adfmeta.seal(path, algorithm=algorithm, block_shape=BLOCK)
    with h5py.File(path) as file:
        for place, digest in reference.digests.items():
            assert file[place].attrs["ADF_CHECKSUM"].decode() == digest.hex()
        for place, (block, table) in reference.tables.items():
            stored = file["/check-sums" + place]
            assert stored.dtype == np.int8 and np.array_equal(stored, table)
            assert stored.attrs["hash_block_size"].decode() == ",".join(map(str, block))
        assert file["check-sums"].attrs["adfmeta-format"] == 1
        iri = f"http://id.loc.gov/vocabulary/cryptographicHashFunctions/{algorithm}"
        assert file.attrs["adf-hdf-checksum-algorithm"].decode() == iri
    assert adfmeta.hash(path) == adfmeta.describe(path).report.files[0].digest == root
    assert adfmeta.hash(path, "sha1") == Reference("sha1", BLOCK).of(path)
    assert adfmeta.verify(path)


def test_hash_comes_from_the_data_not_from_the_seal(sealed):
    with changing(sealed) as file:
        file["cube"][0, 0, 0] = 9
    assert adfmeta.hash(sealed) == Reference(block=BLOCK).of(sealed)


@pytest.mark.parametrize(
    "options", [{}, {"force": True}, {"block_shape": BLOCK}, {"changed": "/g"}]
)
def test_sealing_again_changes_no_byte(sealed, options):
    before = sealed.read_bytes(), sealed.stat().st_mtime_ns
    assert adfmeta.seal(sealed, **options)
    assert (sealed.read_bytes(), sealed.stat().st_mtime_ns) == before


def test_an_intact_file_takes_another_algorithm(sealed):
    adfmeta.seal(sealed, algorithm="md5")
    assert adfmeta.verify(sealed).files[0].digest == Reference("md5", BLOCK).of(sealed)
    assert adfmeta.verify(sealed)


@pytest.mark.slow
def test_a_seal_that_no_longer_matches_needs_force(sealed):
    with changing(sealed) as file:
        file["cube"][5, 0, 0] = 9
        del file["g/h"]
    for options in {}, {"algorithm": "md5"}:
        assert refused(sealed, **options).status == "damaged"
    done = run("seal", sealed)
    assert done.returncode == 1
    assert all(part in done.stdout for part in ("[4:6,0:4,0:5]", "/g/h", "--force"))
    assert adfmeta.seal(sealed, force=True) and adfmeta.verify(sealed)
    with h5py.File(sealed) as file:
        assert "check-sums/g/h" not in file


def test_another_programs_seal_needs_force(tmp_path):
    Reference("md5", group="full path").seal(path := write_run(tmp_path / "run.h5"))
    assert "--force" in str(refused(path))
    assert "no seal of adfmeta's" in str(refused(path, changed="/cube"))
    assert adfmeta.seal(path, force=True).files[0].digest == Reference("md5").of(path)
    assert adfmeta.verify(path).files[0].notes == []


@pytest.mark.parametrize(
    "place", ["check-sums", "check-sums/cube", "check-sums/g", "check-sums/x/y"]
)
def test_the_users_data_under_check_sums_needs_force_and_is_kept(tmp_path, place):
    with changing(path := write_run(tmp_path / "run.h5")) as file:
        file[place] = np.array([4, 2], "i1")
    assert "--force" in str(refused(path))
    adfmeta.seal(path, force=True)
    report = adfmeta.verify(path)
    kept = report.files[0].notes[0].rpartition(" ")[2]
    with h5py.File(path) as file:
        assert report and file[kept][:].tolist() == [4, 2]


def test_a_file_with_an_unreadable_object_is_not_sealed(tmp_path):
    with changing(path := write_run(tmp_path / "run.h5")) as file:
        options = {"compression": 32123, "allow_unknown_filter": True}
        file.create_dataset("x", (4,), "u1", **options).id.write_direct_chunk((0,), b"abcd")
    assert refused(path, force=True).status == "unverifiable"


def test_a_read_only_file_is_refused(sealed):
    sealed.chmod(0o444)
    assert "read-only" in str(refused(sealed, force=True, algorithm="md5"))
    assert adfmeta.verify(sealed)


def spoil_sum(file, place):
    file[place].attrs["ADF_CHECKSUM"] = "0" * 64


def spoil_table(file):
    file["check-sums/cube"][1, 0, 3] ^= 1


@pytest.mark.parametrize(
    ("harm", "expected"),
    [
        (lambda file: spoil_sum(file, "cube"), "/cube"),
        (lambda file: spoil_sum(file, "g"), "/g"),
        (lambda file: spoil_sum(file, "/"), "/"),
        (lambda file: file["g/count"].attrs.pop("ADF_CHECKSUM"), "/g/count"),
        (lambda file: file["g/h"].attrs.create("ADF_CHECKSUM", 1.5), "/g/h"),
        (spoil_table, "/cube"),
        (lambda file: file.pop("check-sums/cube"), "/cube"),
        (lambda file: file["check-sums/cube"].attrs.create("hash_block_size", "3,4,5"), "/cube"),
        (lambda file: file["check-sums/g"].attrs.pop("adfmeta-index-0"), "/g"),
        (lambda file: file.attrs.create("adf-hdf-checksum-algorithm", "md5"), "/"),
    ],
)
def test_a_damaged_seal_is_told_from_damaged_data(sealed, harm, expected):
    with changing(sealed) as file:
        harm(file)
    report = adfmeta.verify(sealed)
    assert (report.status, found(report)) == ("damaged", [("stored-sum", expected)])
    assert adfmeta.seal(sealed, force=True) and adfmeta.verify(sealed)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda file: file.pop("check-sums"), "lost /check-sums"),
        (lambda file: file["check-sums"].attrs.pop("adfmeta-format"), "mark"),
        (lambda file: file["check-sums"].attrs.modify("adfmeta-format", 0), "mark"),
        (lambda file: file["check-sums"].attrs.clear(), "index"),
    ],
)
def test_our_seal_with_a_part_missing_is_damaged_and_not_foreign(sealed, harm, cause):
    with changing(sealed) as file:
        harm(file)
    for only in None, "/g/line":
        report = adfmeta.verify(sealed, only=only)
        damage = [f for f in report.findings if f.status == "damaged"]
        assert [(f.kind, cause in f.message) for f in damage] == [("stored-sum", True)]
    assert refused(sealed).status == "damaged"
    assert adfmeta.seal(sealed, force=True) and adfmeta.verify(sealed)


def test_without_the_mark_the_index_still_finds_a_changed_type(sealed):
    with changing(sealed) as file:
        attributes, values = dict(file["cube"].attrs), file["cube"][:].view("f4")
        del file["cube"], file["check-sums"].attrs["adfmeta-format"]
        file.create_dataset("cube", data=values).attrs.update(attributes)
    assert ("type", "/cube") in found(adfmeta.verify(sealed))


def test_data_and_table_changed_together_are_still_found(sealed):
    with changing(sealed) as file:
        file["cube"][2, 0, 0] = 9
        file["check-sums/cube"][...] = Reference(block=BLOCK).table(file["cube"])
    for only in None, "/cube[0]", "/cube[2]":
        assert adfmeta.verify(sealed, only=only).status == "damaged"


def test_stored_sums_are_read_in_any_letter_case(sealed):
    with changing(sealed) as file:
        file["cube"].attrs["ADF_CHECKSUM"] = file["cube"].attrs["ADF_CHECKSUM"].decode().upper()
    assert adfmeta.verify(sealed)


def test_sums_that_another_program_updated_count(sealed):
    with changing(sealed) as file:
        file["cube"][2, 0, 0] = 9
        (reference := Reference(block=BLOCK)).group_digest(file)
        file["check-sums/cube"][...] = reference.tables["/cube"][1]
        for place in "/", "/cube":
            file[place].attrs["ADF_CHECKSUM"] = reference.digests[place].hex()
    assert adfmeta.verify(sealed)


def test_a_newer_format_is_unverifiable(sealed):
    with changing(sealed) as file:
        file["check-sums"].attrs["adfmeta-format"] = 2
    assert adfmeta.verify(sealed).status == "unverifiable"
    assert "--force" in str(refused(sealed))


@pytest.mark.parametrize("options", [{}, {"libver": "latest", "userblock_size": 512}])
def test_every_kind_of_object_is_sealed_unharmed(tmp_path, options):
    path = write_everything(tmp_path / "all.h5", **options)
    before, digest = contents(path), adfmeta.hash(path)
    assert adfmeta.seal(path).files[0].digest == digest
    assert adfmeta.verify(path) and contents(path) == before
    with changing(path) as file:  # ADF's part alone checks like another program's seal
        for mirror in "check-sums", "check-sums/data", "check-sums/links":
            file[mirror].attrs.clear()
    assert "against the sums in it" in adfmeta.verify(path).files[0].checked
    assert adfmeta.verify(path)


@pytest.mark.parametrize("original", corpus("hdf5/*/*"))
@pytest.mark.slow
def test_corpus_files_are_sealed_unharmed(tmp_path, original):
    path = tmp_path / original.name
    path.write_bytes(original.read_bytes())
    if "reused" in path.name or path.name == "test_byteshuffle_compressed_datasets_latest.hdf5":
        assert refused(path).status != "intact"
        return
    if path.stem in ("superblock-extension", "utf8-fixed-length"):
        assert "libhdf5 cannot write" in str(refused(path))
        with pytest.raises(OSError, match="constant message"), changing(path) as file:
            file.attrs["any"] = 1
        return
    digest = adfmeta.hash(path)
    assert adfmeta.seal(path).files[0].digest == digest == adfmeta.hash(path)
    assert adfmeta.verify(path) and contents(path) == contents(original)
    if shutil.which("h5dump"):
        before, after = (
            subprocess.run(["h5dump", "-H", file], capture_output=True).returncode
            for file in (original, path)
        )
        assert after == before


def test_a_sum_that_came_with_a_copied_dataset_is_not_replaced_unasked(tmp_path):
    adfmeta.seal(source := write_run(tmp_path / "source.h5"))
    with h5py.File(source) as old, h5py.File(path := tmp_path / "new.h5", "w") as new:
        old.copy("cube", new)
    before = path.read_bytes()
    with pytest.raises(adfmeta.AdfmetaError, match="/cube has the ADF_CHECKSUM of another file"):
        adfmeta.seal(path)
    assert path.read_bytes() == before
    assert adfmeta.seal(path, force=True) and adfmeta.verify(path)
