"""Files that an independent writer has sealed by each reading of the specification."""

import itertools

import h5py
import numpy as np
import pyoxigraph as ox
import pytest
from adf_writer import write_adf
from reference import Reference, longs, text
from samples import changing, found, write_run

import adfmeta

BLOCK = (2, 4, 5)
LEVELS = {
    "group": ["last segment", "full path"],
    "dataset": ["block counts", "table shape"],
    "scalar": ["value bytes", "value digest"],
    "blocks": ["extents first", "elements only"],
    "sizes_on": ["table", "dataset"],
}
READINGS = [dict(zip(LEVELS, one, strict=True)) for one in itertools.product(*LEVELS.values())]


def sealed_by(tmp_path, algorithm="md5", name=None, spell=str.lower, **reading):
    path = write_run(tmp_path / "run.h5")
    Reference(algorithm, BLOCK, **reading).seal(path, name, spell)
    return path


@pytest.mark.parametrize("reading", READINGS, ids=lambda reading: "/".join(reading.values()))
def test_each_reading_intact_and_with_one_block_damaged(tmp_path, reading):
    path = sealed_by(tmp_path, **reading)
    report = adfmeta.verify(path)
    assert report and all(choice in report.files[0].checked for choice in reading.values())
    with changing(path) as file:
        file["cube"][3, 1, 1] += 1
    (finding,) = adfmeta.verify(path).findings
    assert (finding.status, finding.path, finding.region[0]) == ("damaged", "/cube", (2, 4))
    assert adfmeta.read(path, "/cube[0,0,1]") == 1
    assert adfmeta.verify(path, only="/cube[2]").status == "damaged"


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        ("md2", None),
        ("sha1", None),
        ("sha384", "SHA-384"),
        ("sha256", "lc-hash:sha-256"),
        ("sha512", "http://id.loc.gov/vocabulary/preservation/cryptographicHashFunctions/sha512"),
        ("md5", "http://purl.allotrope.org/ontologies/audit#c14n-adf-hdf-2.0"),
    ],
)
def test_the_algorithm_by_any_spelling_or_by_trial(tmp_path, algorithm, name):
    path = sealed_by(tmp_path, algorithm, name, str.upper)
    report = adfmeta.verify(path)
    assert report and report.files[0].algorithm == algorithm
    assert adfmeta.hash(path) == Reference(algorithm, BLOCK).of(path)


@pytest.mark.parametrize("reading", [{"group": "upper"}, {"dataset": "none"}, {"blocks": "corner"}])
def test_a_reading_that_we_do_not_know_is_never_damage(tmp_path, reading):
    report = adfmeta.verify(sealed_by(tmp_path, **reading))
    assert (report.status, [f.kind for f in report.findings]) == ("unverifiable", ["reading"])


def test_a_program_that_skips_float_attributes_is_not_blamed(tmp_path):
    with changing(path := write_run(tmp_path / "run.h5")) as file:
        file["cube"].attrs["gain"] = file["g"].attrs["gain"] = 0.5
    Reference("md5").seal(path)
    assert adfmeta.verify(path).status == "unverifiable"


@pytest.mark.parametrize(
    "change",
    [
        lambda file: file["g"].attrs.create("unit", "µm"),
        lambda file: file["cube"].attrs.create("größe", 1),
        lambda file: file.create_dataset("g/ä", data=1),
        lambda file: file.create_dataset("g/unit", data="µm"),
    ],
)
def test_a_program_that_counts_a_strings_bytes_is_not_blamed(tmp_path, monkeypatch, change):
    def by_bytes(value):
        raw = value if isinstance(value, bytes) else value.encode()
        return len(raw).to_bytes(4) + raw

    with changing(path := write_run(tmp_path / "run.h5")) as file:
        change(file)
        file.create_group("plain")
    monkeypatch.setattr("reference.text", by_bytes)
    Reference("md5").seal(path)
    assert adfmeta.verify(path).status == "unverifiable"


def test_a_program_that_hashes_a_strings_padding_is_not_blamed(tmp_path, monkeypatch):
    with changing(path := write_run(tmp_path / "run.h5")) as file:
        file["words"] = np.array([b"q", b"bcd"])
    monkeypatch.setattr("reference.text", lambda v: text(b"q\0\0" if v == b"q" else v))
    Reference("md5").seal(path)
    assert found(adfmeta.verify(path)) == [("reading", "/words")]


@pytest.mark.parametrize(
    ("harm", "expected"),
    [
        (lambda file: file["cube"].attrs.modify("unit", "V"), ("digest", "/cube")),
        (lambda file: file["g/count"].write_direct(np.array(8, "i2")), ("digest", "/g/count")),
        (lambda file: file["g"].attrs.modify("n", 4), ("digest", "/g")),
        (lambda file: file.attrs.modify("site", "x"), ("digest", "/")),
        (lambda file: file.pop("g/title"), ("digest", "/g")),
        (lambda file: file.create_dataset("g/new", data=[1]), ("added", "/g/new")),
        (lambda file: file["cube"].attrs.modify("ADF_CHECKSUM", "0" * 32), ("stored-sum", "/cube")),
        (lambda file: file["g"].attrs.modify("ADF_CHECKSUM", "0" * 32), ("stored-sum", "/g")),
        (lambda file: file["check-sums/cube"].__setitem__(0, 0), ("stored-sum", "/cube")),
    ],
)
def test_once_a_reading_is_proved_a_mismatch_is_damage(tmp_path, harm, expected):
    with changing(path := sealed_by(tmp_path, group="full path", dataset="table shape")) as file:
        harm(file)
    report = adfmeta.verify(path)
    assert (report.status, found(report)) == ("damaged", [expected])


VERSION_1 = """
@prefix audit: <http://purl.allotrope.org/ontologies/audit#> .
@prefix hash: <http://purl.allotrope.org/ontologies/hash#> .
@prefix hdf: <http://purl.allotrope.org/ontologies/hdf5/1.8#> .
@prefix lc: <http://id.loc.gov/vocabulary/cryptographicHashFunctions/> .
<adf://file> audit:hasDigestMethod [ audit:hasCanonicalizationAlgorithm audit:c14n-adf-hdf-1.0 ] .
<adf://root> hdf:member <adf://1> . <adf://1> hdf:name "cubes" ; hdf:member <adf://2>, <adf://3> .
<adf://2> hdf:name "values" . <adf://3> hdf:name "sums" ; a hash:HashDataSet ; audit:hasDigest [
    hash:checksumDatasetOf <adf://2> ; audit:hasDigestMethod [
        hash:hashDimension [ hdf:order 2 ; hash:hashBlockSize 3 ],
            [ hdf:order 1 ; hash:hashBlockSize 2 ] ;
        audit:hasDigestAlgorithm lc:sha-256 ] ] .
"""


@pytest.fixture
def version_1(tmp_path):
    path = write_adf(tmp_path / "old.adf", list(ox.parse(VERSION_1, ox.RdfFormat.TURTLE)))
    reference = Reference(block=(2, 3))
    with h5py.File(path, "r+") as file:
        file.attrs["ADF_CHECKSUM"] = "ab" * 32
        file["cubes/values"] = np.arange(24.0).reshape(4, 6)
        file["cubes/sums"] = reference.table(file["cubes/values"])
        for name in "quads", "dictionary/keys":
            dataset = file["data-description"][name]
            dataset.attrs.update(nextId=np.int32(5), unhashed=1)
            table = Reference().table(dataset)
            file["check-sums" + dataset.name] = table
            hashed = text("nextId") + (5).to_bytes(4)
            hashed += text("size") + longs([dataset.attrs["size"]]) if name == "quads" else b""
            dataset.attrs["CHECKSUM"] = reference.hash(
                longs([1, 1]) + table.tobytes() + hashed
            ).hex()
    return path


def test_version_1_checks_its_parts_and_says_why_not_the_whole(version_1):
    report = adfmeta.verify(version_1)
    assert (report.status, found(report)) == ("unverifiable", [("unsupported", "/")])
    assert "ADF-HDF-1.0" in report.findings[0].message and "3 datasets" in report.files[0].checked
    with changing(version_1) as file:
        file["cubes/values"][3, 1] = -1
        file["data-description/dictionary/keys"].attrs["nextId"] = np.int32(6)
    report = adfmeta.verify(version_1)
    assert found(report)[1:] == [
        ("block", "/cubes/values"),
        ("digest", "/data-description/dictionary/keys"),
    ]
    assert (report.status, report.findings[1].region) == ("damaged", ((2, 4), (0, 3)))


def test_version_1_checks_the_audit_trails_dictionary_and_names_the_other_sums(version_1):
    reference = Reference()
    with changing(version_1) as file:
        keys = file.create_dataset("audit-trail/dictionary/keys", data=np.arange(26, dtype="i1"))
        keys.attrs["nextId"] = np.int32(2)
        file["check-sums" + keys.name] = table = reference.table(keys)
        hashed = longs([1]) + table.tobytes() + text("nextId") + (2).to_bytes(4)
        keys.attrs["CHECKSUM"] = reference.hash(hashed).hex()
        file.create_dataset("audit-trail/records", data=[1]).attrs["CHECKSUM"] = "ab" * 32
    (report,) = adfmeta.verify(version_1).files
    assert found(report) == [("unsupported", "/")] and "4 datasets" in report.checked
    assert [(p["path"], p["kind"]) for p in report.not_covered] == [
        ("/audit-trail/records", "stored sum")
    ]
    with changing(version_1) as file:
        file["audit-trail/dictionary/keys"][3] = 0
    assert found(adfmeta.verify(version_1))[1:] == [("block", "/audit-trail/dictionary/keys")]


def adf_stating(tmp_path, *methods):
    """Besides the file's methods, a data cube has a sum with a method of its own."""
    turtle = VERSION_1.partition("<adf://file>")[0]
    method = "[ audit:hasCanonicalizationAlgorithm audit:c14n-adf-hdf-{} ; "
    method += "audit:hasDigestAlgorithm lc:{} ]"
    for one in methods:
        turtle += f"<adf://file> a hdf:File ; audit:hasDigestMethod {method.format(*one)} ."
    turtle += '<adf://cube> audit:hasDigest [ audit:digestValue "q80=" ; '
    turtle += f"audit:hasDigestMethod {method.format('2.0', 'sha1')} ] ."
    return write_adf(tmp_path / "a.adf", list(ox.parse(turtle, ox.RdfFormat.TURTLE)))


@pytest.mark.parametrize(
    ("methods", "algorithm"),
    [([], "sha256"), ([("2.0", "md5")], "md5"), ([("2.0", "sha-512")], "sha512")],
)
def test_a_seal_follows_the_method_that_the_rdf_states(tmp_path, methods, algorithm):
    path = adf_stating(tmp_path, *methods)
    expected = adfmeta.hash(path, algorithm=algorithm)
    adfmeta.seal(path)
    with h5py.File(path) as file:
        assert file.attrs["ADF_CHECKSUM"].decode() == expected
    (report,) = adfmeta.verify(path).files
    assert report.status == "intact" and report.algorithm == algorithm
    assert [part["kind"] for part in report.not_covered] == ["stored sum"]
    assert any("adf://cube" in note for note in report.notes)


@pytest.mark.parametrize(
    ("methods", "algorithm"),
    [
        ([("2.0", "md5")], "sha256"),
        ([("1.0", "md5")], None),
        ([("2.0", "tiger")], None),
        ([("2.0", "md5"), ("2.0", "sha256")], None),
    ],
)
def test_a_seal_that_would_contradict_the_rdf_needs_force(tmp_path, methods, algorithm):
    before = (path := adf_stating(tmp_path, *methods)).read_bytes()
    with pytest.raises(adfmeta.AdfmetaError, match=f"its RDF states .* with {methods[0][1]}"):
        adfmeta.seal(path, algorithm=algorithm)
    assert path.read_bytes() == before
    (report,) = adfmeta.seal(path, algorithm=algorithm, force=True).files
    assert any("its RDF states" in note for note in report.notes)
    assert adfmeta.verify(path)
