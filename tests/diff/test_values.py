"""How `diff` measures differing values, against numpy and h5diff."""

import errno
import json
import re
import shutil
import subprocess

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import changing, found, write_everything
from support import run

import adfmeta
from adfmeta import AdfmetaError
from adfmeta.engines._hdf5.diff import differences


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def diff(old, new, *, as_attribute=False, storage=(), **options):
    for name, values in ("a.h5", old), ("b.h5", new):
        with h5py.File(name, "w") as file:
            if as_attribute:
                file.attrs["x"] = values
            else:
                file.create_dataset("x", data=values, **dict(storage))
    return adfmeta.diff("a.h5", "b.h5", jobs=1, **options)


def only_finding(*sides, **options):
    (finding,) = diff(*sides, **options).findings
    return finding


def test_count_amount_and_examples():
    old = np.arange(12.0).reshape(3, 4)
    new = old.copy()
    new[0, 1], new[2, 3] = 0.5, 16
    report = diff(old, new)
    (entry,) = report.to_dict()["files"][0]["findings"]
    assert (entry["count"], entry["max_abs"], entry["max_rel"]) == (2, 5, 1)
    assert entry["examples"] == [
        {"index": [0, 1], "old": 1, "new": 0.5},
        {"index": [2, 3], "old": 11, "new": 16},
    ]
    text = "in 2 elements, by up to 5 (relative 1): [0,1] from 1.0 to 0.5, [2,3] from 11.0 to 16.0"
    report.write_html("page.html")
    with open("page.html", encoding="utf-8") as page:
        assert text in repr(report) and text in page.read()


@pytest.mark.slow
@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.sampled_from(["<f8", ">f4", "f2", "i1", ">u2", "i8", "c16"]),
    st.sampled_from([(), (7,), (3, 5)]),
    st.sampled_from([0, 0.0625, 0.5]),
    st.sampled_from([0, 1, 2.5]),
    st.integers(0, 1000),
)
def test_a_tolerance_is_numpys(dtype, shape, rtol, atol, seed):
    random = np.random.default_rng(seed)
    choices = [0, 1, 2, 3, 16, 17, 100] + [-1, -100] * ("u" not in dtype)
    choices += [np.nan, np.inf, -np.inf, -0.0, 0.25] * ("f" in dtype) + [3j, 4 + 3j] * (
        "c" in dtype
    )
    old, new = random.choice(choices, (2, *shape)).astype(dtype)
    report = diff(old, new, rtol=rtol, atol=atol)
    was, now = (np.asarray(side, complex if "c" in dtype else float) for side in (old, new))
    beyond = ~np.isclose(was, now, rtol, atol, equal_nan=True)
    assert [finding.count for finding in report.findings] == [beyond.sum()] * bool(beyond.any())
    for finding in report.findings:
        assert [e["index"] for e in finding.examples] == np.argwhere(beyond).tolist()[:5]
        with np.errstate(all="ignore"):
            gaps = np.atleast_1d(abs(was - now))[np.atleast_1d(beyond)]
        assert finding.max_abs == pytest.approx(max(gaps[np.isfinite(gaps)], default=None))


def test_a_tolerance_has_no_floor_and_is_named():
    assert not diff([0.0], [1e-300], rtol=0.1)
    (file,) = diff([0.0, np.nan], [1e-300, -np.nan], atol=1e-299).files
    assert file.status == "intact"
    assert file.ignored == ["differences within rtol 0 and atol 1e-299"]
    assert file.notes == ["tolerated differences in /x"]


@pytest.mark.parametrize("as_attribute", [False, True])
@pytest.mark.parametrize(
    ("dtype", "old", "new"),
    [("i8", 2**53, 2**53 + 1), ("u8", 2**64 - 1, 2**64 - 2), ("i8", -(2**63), 2**63 - 1)],
)
def test_large_integers_are_exact(dtype, old, new, as_attribute):
    sides, gap = np.array([[old], [new]], dtype), abs(old - new)
    finding = only_finding(*sides, atol=0.5, as_attribute=as_attribute)
    assert (finding.max_abs, finding.examples[0]["old"]) == (gap, old)
    assert diff(*sides, atol=gap * 1.0)


@pytest.mark.parametrize("as_attribute", [False, True])
def test_nan_bits_and_the_sign_of_zero(as_attribute):
    sides = [0.0, np.nan, 1], [-0.0, -np.nan, 1]
    finding = only_finding(*sides, as_attribute=as_attribute)
    assert "in 2 elements, only in NaN bits or the sign of zero" in finding.message
    entry = json.loads(json.dumps(finding.to_dict(), allow_nan=False))
    assert entry["examples"][1] == {"index": [1], "old": "NaN", "new": "NaN"}
    assert bool(diff(*sides, atol=0, as_attribute=as_attribute)) is not as_attribute
    mixed = only_finding([0.0, 1], [-0.0, 2], as_attribute=as_attribute)
    assert "in 2 elements (1 only in NaN bits" in mixed.message


def test_tables_tolerate_numbers_and_nothing_else():
    colour = h5py.enum_dtype({"red": 0, "blue": 1}, "u1")
    members = [("x", "f4"), ("name", h5py.string_dtype()), ("c", colour), ("p", "f8", (2,))]
    old = np.array([(1, "ä", 0, (1, 2))] * 5, members)
    new = old.copy()
    new["x"][0], new["p"][1, 1], new["name"][2], new["c"][3] = 1.5, 2.25, "öö", 1
    finding = only_finding(old, new)
    assert (finding.count, finding.max_abs) == (4, 0.5)
    assert "[2] from {name: 'ä'} to {name: 'öö'}" in finding.message
    finding = only_finding(old, new, atol=1)
    assert [example["index"] for example in finding.examples] == [[2], [3]]
    assert finding.examples[1]["new"] == {"c": "blue", "name": "ä", "p": [1, 2], "x": 1}


def test_sequences_of_other_lengths_are_never_close():
    def ragged(*rows):
        return np.array([np.array(row, "f8") for row in rows], h5py.vlen_dtype("f8"))

    finding = only_finding(ragged([1], [1, 2], [5]), ragged([1.1], [1, 2, 0], [9]), atol=0.5)
    assert ([e["index"] for e in finding.examples], finding.max_abs) == ([[1], [2]], 4)


def test_a_longer_text_is_a_change_of_value():
    kelvin, celsius = np.bytes_("K"), np.bytes_("degC")
    finding = only_finding(kelvin, celsius, as_attribute=True)
    assert finding.message == "attribute 'x' changed its value from 'K' to 'degC'"
    for old in adfmeta.describe("a.h5", metadata=True), "a.h5":
        for new in adfmeta.describe("b.h5", metadata=True), "b.h5":
            assert adfmeta.diff(old, new).findings == [finding]
    (without,) = adfmeta.diff(adfmeta.describe("a.h5"), "b.h5").findings
    assert without.message == "attribute 'x' changed its value"
    assert only_finding(kelvin, "K", as_attribute=True).message.endswith("but not its value")
    assert diff(kelvin, celsius).findings[1].message == "the value changed from 'K' to 'degC'"
    assert diff([kelvin], [celsius]).findings[1].count == 1


def test_a_long_text_is_shown_where_it_differs():
    message = only_finding("a" * 500 + "old", "a" * 500 + "new", as_attribute=True).message
    assert "aold' to ..." in message and len(message) < 150


def test_values_are_compared_at_the_edge_of_a_resized_dataset():
    assert found(diff([1, 2], [1, 2, 3])) == [("shape", "/x")]
    _, block = diff([[1, 2]], [[1, 5, 0], [3, 4, 0]]).findings
    assert block.examples == ({"index": [0, 1], "old": 2, "new": 5},)


def test_many_blocks_are_all_counted():
    old = np.zeros(2400)
    with h5py.File("a.h5", "w") as file:
        file["x"] = old
    adfmeta.seal("a.h5", block_shape=(2,))
    with h5py.File("b.h5", "w") as file:
        file["x"] = np.arange(2400.0)
    report = adfmeta.diff("a.h5", "b.h5", atol=9.5, jobs=1)
    assert len(report.findings) == 1001 and report.findings[0].region == ((10, 12),)
    assert "/x: 2,390 elements differ, by up to 2.4e+03 (relative 1)" in repr(report)


def test_no_tolerance_covers_an_attribute():
    for name, value, scale in ("a.h5", 1.0, 0.01), ("b.h5", 1.05, 0.02):
        with h5py.File(name, "w") as file:
            file["x"] = value
            file["x"].attrs["scale_factor"] = scale
    assert found(adfmeta.diff("a.h5", "b.h5", atol=0.1, jobs=1)) == [("attribute", "/x")]


@pytest.mark.parametrize("shape", [(), (0,), (600, 500)])
@pytest.mark.parametrize("step", [1, -1])
def test_a_tolerance_compares_floats_of_two_widths_by_value(shape, step):
    wide = np.asarray(np.random.default_rng(0).random(shape))
    sides = [wide, wide.astype("f4")][::step]
    assert found(diff(*sides)) == [("type", "/x")]
    (file,) = diff(*sides, atol=1e-6).files
    assert file.status == "intact"
    assert f"the type changed: /x ({sides[0].dtype} to {sides[1].dtype})" in file.notes[-1]
    exact = diff(*sides, atol=0).findings
    assert sum(finding.count for finding in exact) == np.count_nonzero(sides[0] != sides[1])
    assert not diff(wide, wide.astype("i8"), atol=2)


def test_an_attribute_may_change_its_width_with_a_tolerance_but_not_its_value():
    assert diff(np.float32(1e20), np.float64(1e20), atol=0, as_attribute=True)
    assert not diff(np.float32(1e20), np.float64(1e20), as_attribute=True)
    assert not diff(np.float32(0.1), np.float64(0.100000001), atol=1, as_attribute=True)


def test_every_type_is_measured():
    shutil.copy(write_everything("a.h5"), "b.h5")
    with changing("b.h5") as file:
        names = [name for name, item in file["data"].items() if item.shape and item.size]
        for name in set(names) - {"sparse"}:
            file["data"][name][0] = file["data"][name][-1] if name != "regions" else None
        file["data/sparse"][0, 0] = 9
    report = adfmeta.diff("a.h5", "b.h5", jobs=1)
    assert {f.path: f.count for f in report.findings} == {f"/data/{name}": 1 for name in names}
    json.dumps(report.to_dict(), allow_nan=False)


def test_a_tolerance_needs_both_files_and_a_number():
    diff([1], [2])
    for sides in (adfmeta.describe("a.h5"), "b.h5"), ("a.h5", adfmeta.describe("b.h5")):
        with pytest.raises(AdfmetaError, match="both files"):
            adfmeta.diff(*sides, atol=1)
    for bad in -1, np.nan, np.inf:
        with pytest.raises(AdfmetaError, match="rtol cannot be"):
            adfmeta.diff("a.h5", "b.h5", rtol=bad)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("h5diff"), reason="h5diff is not on PATH")
def test_the_command_counts_as_h5diff_does():
    random = np.random.default_rng(1)
    old = random.random((600, 700))
    new = old + random.normal(0, 1e-3, old.shape) * (random.random(old.shape) < 0.01)
    diff(old, new, storage={"chunks": (600, 50), "compression": "gzip"})
    for ours, theirs in ([], []), (["--atol", "0.002"], ["-d", "0.002"]):
        done = run("diff", "a.h5", "b.h5", "--json", *ours)
        peer = subprocess.run(["h5diff", *theirs, "a.h5", "b.h5"], capture_output=True, text=True)
        findings = json.loads(done.stdout)["files"][0]["findings"]
        assert done.returncode == peer.returncode == 1 and len(findings) > 1
        expected = int(re.search(r"(\d+) differences found", peer.stdout)[1])
        assert sum(finding["count"] for finding in findings) == expected
    assert run("diff", "a.h5", "b.h5", "--atol", "0.1").returncode == 0


@pytest.mark.parametrize(("atol", "status"), [(None, "damaged"), (1, "unverifiable")])
def test_values_that_cannot_be_read_again_are_not_tolerated(atol, status, monkeypatch):
    def failing(*_):
        raise OSError(errno.EIO, "Input/output error")

    monkeypatch.setattr(differences, "tallies", failing)
    finding = only_finding([1.0], [1.5], atol=atol)
    assert finding.status == status and "could not be read again" in finding.message


def test_strings_of_fixed_and_of_variable_length():
    _, block = diff(np.array([b"a", b"bc"]), np.array(["a", "d"], h5py.string_dtype())).findings
    assert block.examples == ({"index": [1], "old": "bc", "new": "d"},)


@pytest.mark.parametrize("as_attribute", [False, True])
@pytest.mark.parametrize("shape", [(), (2,)])
@pytest.mark.parametrize("layout", ["alone", "in a row", "in an array"])
def test_no_tolerance_covers_an_enums_code_without_a_label(layout, shape, as_attribute):
    dtype = h5py.enum_dtype({"off": 0}, basetype="i2")
    if layout != "alone":
        dtype = np.dtype([("state", dtype, (2,) * (layout == "in an array")), ("x", "f8")])
    old, new = (np.full(shape, code, dtype) for code in (5, 6))
    assert only_finding(old, new, as_attribute=as_attribute, atol=2).count == old.size
    if layout != "alone":
        new["state"] = 5
        assert bool(diff(old, new, as_attribute=as_attribute, atol=2)) is not as_attribute


def test_pages_say_differs_and_never_damaged():
    for name, value in ("old.h5", 1), ("new.h5", 2):
        with h5py.File(name, "w") as file:
            file["group/x"] = [value]
    assert run("diff", "old.h5", "new.h5", "--html", "page.html").returncode == 1
    with open("page.html", encoding="utf-8") as file:
        body = file.read().partition("<body>")[2]
    for html in body, adfmeta.diff("old.h5", "new.h5")._repr_html_():
        text = re.sub(r"<[^>]*>", "", html).lower()
        assert "differs" in text and "damage" not in text
