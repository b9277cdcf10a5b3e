"""Copies that netCDF's tools and xarray make, compared with --ignore-bookkeeping."""

import shutil
import subprocess

import h5netcdf
import h5py
import netCDF4
import numpy as np
import pytest
import xarray

import adfmeta

pytestmark = [pytest.mark.slow, pytest.mark.readers, pytest.mark.filterwarnings("ignore")]

KINDS = {
    "classic": "NETCDF3_CLASSIC",
    "nc6": "NETCDF3_64BIT_OFFSET",
    "nc5": "NETCDF3_64BIT_DATA",
    "nc4": "NETCDF4",
    "nc7": "NETCDF4_CLASSIC",
}
WRITERS = {
    "zarr2": lambda data, path: data.to_zarr(path, zarr_format=2),
    "zarr3": lambda data, path: data.drop_encoding().to_zarr(path, zarr_format=3),
    "netcdf3": lambda data, path: data.to_netcdf(path, format="NETCDF3_64BIT"),
    "netcdf4": lambda data, path: data.to_netcdf(path),
    "h5netcdf": lambda data, path: data.to_netcdf(path, engine="h5netcdf"),
}


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(path, kind="classic", change=None, *, chars=True):
    """A file with each of netCDF's ways to tie a variable to its dimensions."""
    x, y, n = (name + "2" * (change == f"name of {name}") for name in "xyn")
    with netCDF4.Dataset(path, "w", format=KINDS[kind]) as file:
        for name, size in ("time", None), (x, 3), (y, 3), (n, 4), ("station", 2), ("unused", 7):
            file.createDimension(name, size)
        file.title, file.empty = "Hällo".encode() + b"!" * (change == "text"), ""
        file.pair, file.none = np.int16([1, 2 + (change == "number")]), np.float32([])
        file.createVariable("time", "i4", "time")[:] = range(5)
        order = (y, x) if change == "order" else (x, y)
        fill = -8 if change == "fill" else -9
        t = file.createVariable("t", "i2", ("time", *order), fill_value=fill)
        t[:] = np.ones((5, 3, 3))
        t[4, 1, 1] = 1 + (change == "value")
        t.scale_factor = np.nextafter(np.float32(0.01), np.float32(change == "scale"))
        file.createVariable("u", "f4", x, fill_value=None if change == "no fill" else 1e20)[:] = 1
        file.createVariable("scalar", "f8")[...] = 1 + (change == "scalar")
        file.createVariable("y", "f8", x)[:] = [1, 2, 3 + (change == "no coordinate")]
        file.createVariable("station", "S1" if chars else "i1", ("station", n))[:] = np.eye(2, 4)
    return path


def nccopy(*arguments):
    if not shutil.which("nccopy"):
        pytest.skip("nccopy is not on PATH")
    subprocess.run(["nccopy", *arguments], check=True)
    return arguments[-1]


def rewrite(source, writer, path="b"):
    with xarray.open_dataset(source, decode_cf=False) as data:
        WRITERS[writer](data, path)
    return path


def reports(old, new):
    """Of `diff`, and of `verify` against a description that holds no values. Each both ways."""
    for one, other in (old, new), (new, old):
        yield adfmeta.diff(one, other, ignore_bookkeeping=True, jobs=1)
        record = adfmeta.describe(one, jobs=1)
        yield adfmeta.verify(other, against=record, ignore_bookkeeping=True, jobs=1)


def assert_same(old, new):
    for report in reports(old, new):
        assert report, report


@pytest.mark.parametrize("target", KINDS)
@pytest.mark.parametrize("source", ["classic", "nc4", "nc7"])
def test_nccopy_between_any_two_kinds(source, target):
    assert_same(write("a.nc", source), nccopy("-k", target, "a.nc", "b.nc"))


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("source", ["classic", "nc4"])
def test_xarray_with_decoding_off(source, writer):
    # to_netcdf gives a variable of characters one more dimension, which is a true change.
    assert_same(write("a.nc", source, chars="zarr" in writer), rewrite("a.nc", writer))


def test_zarr_from_version_2_to_3_and_back_to_netcdf():
    first = rewrite(write("a.nc", chars=False), "zarr2", "a.zarr")
    assert_same(first, rewrite(first, "zarr3", "b.zarr"))
    assert_same("a.nc", rewrite("b.zarr", "netcdf4", "c.nc"))


@pytest.mark.parametrize(
    ("change", "place"),
    [
        ("value", "/t"),
        ("scalar", "/scalar"),
        ("no coordinate", "/y"),
        ("text", "/"),
        ("number", "/"),
        ("scale", "/t"),
        ("fill", "/t"),
        ("no fill", "/u"),
        ("order", "/t"),
        ("name of x", "/u"),
        ("name of n", "/station"),
    ],
)
@pytest.mark.parametrize("route", ["classic nc4", "classic zarr2", "nc4 zarr3"])
def test_one_change_is_named(route, change, place):
    source, target = route.split()
    changed = write("changed.nc", target if target in KINDS else source, change)
    new = changed if target in KINDS else rewrite(changed, target)
    for report in reports(write("a.nc", source), new):
        assert report.status == "damaged", report
        paths = {finding.path for finding in report.findings}
        assert place in paths and (len(paths) == 1 or "name" in change), report


def test_what_is_reported_and_noted():
    old, new = write("a.nc", "nc4"), rewrite(write("c.nc", change="order"), "zarr3")
    (file,) = adfmeta.diff(old, new, ignore_bookkeeping=True, jobs=1).files
    assert [f.message for f in file.findings] == [
        "its dimensions changed from (time, x, y) to (time, y, x)"
    ]
    assert "equal by value, in another type: /@none, /@pair, /t@scale_factor" in file.notes
    assert "format changed from HDF5 to Zarr" in adfmeta.diff(old, new, jobs=1).findings[0].message


def test_values_and_tolerance_across_formats():
    old, new = write("a.nc"), rewrite(write("c.nc", change="value"), "zarr3")
    (finding,) = adfmeta.diff(old, new, ignore_bookkeeping=True, jobs=1).findings
    assert finding.examples == ({"index": [4, 1, 1], "old": 1, "new": 2},)
    assert adfmeta.diff(old, new, ignore_bookkeeping=True, atol=1, jobs=1)


def test_text_and_groups_of_netcdf_4():
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("x", 2)
        file.names, file.big = ["a", "ö"], np.uint64(2**63 + 1)
        file.createGroup("g").createVariable("s", str, "x")[:] = np.array(["größer", ""], object)
    with xarray.open_datatree("a.nc", decode_cf=False) as data:
        data.to_zarr("a.zarr")
    assert_same("a.nc", "a.zarr")


def test_a_text_attributes_character_set():
    with h5netcdf.File("a.nc", "w") as file:
        file.attrs["title"] = np.array(b"run", h5py.string_dtype("utf-8", 3))
    assert_same("a.nc", nccopy("a.nc", "b.nc"))


def test_within_netcdf_4_an_attribute_keeps_its_type():
    for path, dtype in ("a.nc", "f4"), ("b.nc", "f8"):
        with netCDF4.Dataset(path, "w") as file:
            file.factor = np.array(0.5, dtype)
    assert not adfmeta.diff("a.nc", "b.nc", ignore_bookkeeping=True, jobs=1)


def write_short(path, written=2, fill=None, records=5):
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("time", None)
        file.createDimension("x", 3)
        file.createVariable("a", "f4", "time")[:records] = 1
        file.createVariable("b", "i2", ("time", "x"), fill_value=fill)[:written] = np.ones(
            (written, 3)
        )
    return path


@pytest.mark.parametrize("kind", ["nc4", "classic"])
@pytest.mark.parametrize(("written", "fill"), [(2, None), (0, None), (2, -9)])
def test_a_variable_shorter_than_its_dimension(kind, written, fill):
    def proofs():
        yield adfmeta.diff("a.nc", "b.nc", ignore_bookkeeping=True, jobs=1)
        yield adfmeta.diff("b.nc", "a.nc", ignore_bookkeeping=True, jobs=1)
        for shape in None, (1, 2):
            record = adfmeta.describe("a.nc", block_shape=shape, jobs=1)
            yield adfmeta.verify("b.nc", against=record, ignore_bookkeeping=True, jobs=1)

    nccopy("-k", kind, write_short("a.nc", written, fill), "b.nc")
    assert all(proofs()) and not adfmeta.diff("a.nc", "b.nc", jobs=1)
    for row in 1, 4:
        nccopy("-k", kind, "a.nc", "b.nc")
        with netCDF4.Dataset("b.nc", "a") as file:
            file["b"][row, 2] = 7
        assert [report.status for report in proofs()] == ["damaged"] * 4


def test_more_records_of_fill_values_are_a_change():
    nccopy(write_short("a.nc"), "b.nc")
    with netCDF4.Dataset("b.nc", "a") as file:
        file["a"][5], file["b"][5] = np.ma.masked, np.ma.masked
    report = adfmeta.diff("a.nc", "b.nc", ignore_bookkeeping=True, jobs=1)
    assert {finding.path for finding in report.findings} == {"/a", "/b"}
