"""A transfer that failed is not damage, and is never recorded."""

import base64
import gzip
import zlib
from functools import partial

import h5py
import pytest

from adfmeta import AdfmetaError, Status, UnverifiableError, describe, verify
from adfmeta._records.signatures.check import download_signature

pytestmark = pytest.mark.slow

PAGE = (200, {"Content-Type": "text/html"}, b"\n<!DOCTYPE html><title>Sign in</title>")
NO_LENGTH = {"Content-Length": None}
GZIP = {"Content-Encoding": "gzip"}


@pytest.fixture(params=["t.csv", "run.h5"])
def served(request, web, tmp_path):
    """The file's bytes, its URL, its description, and a function that checks the URL."""
    path, graph = tmp_path / request.param, tmp_path / "a.ttl"
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["x"] = range(5000)
    else:
        path.write_text(" ".join(map(str, range(5000))))
    describe(path, output=graph, jobs=1)
    web.files[f"lab/{path.name}"] = path.read_bytes()
    url = f"{web.url}/lab/{path.name}"
    return path.read_bytes(), url, lambda at=url: verify(at, against=graph, exact=True, jobs=1)


def rotten(data, at=-9):
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


def digests(url):
    try:
        description = describe(url, jobs=1)
    except UnverifiableError:
        return [], Status.UNVERIFIABLE
    return [digest for digest in description.digests.values() if digest], description.report.status


@pytest.mark.parametrize("fault", ["cut", "page"])
def test_what_may_not_be_the_file_is_neither_damage_nor_recorded(web, served, tmp_path, fault):
    data, url, check = served
    web.always = PAGE if fault == "page" else (200, NO_LENGTH, data[:9999])
    assert check().status is verify(url, jobs=1).status is Status.UNVERIFIABLE
    assert digests(url) == ([], Status.UNVERIFIABLE)


def test_a_digest_that_matches_removes_the_doubt(web, served):
    data, _, check = served
    web.always = (200, {**NO_LENGTH, "Content-Type": "text/html"}, data)
    assert check().status is Status.INTACT


def test_a_page_that_was_asked_for_is_a_file(web):
    web.always = PAGE
    assert digests(f"{web.url}/index.html")[1] is Status.INTACT


def test_a_file_that_was_compressed_for_the_way(web, served):
    data, url, check = served
    plain = digests(url)
    web.always = (200, {**GZIP, **NO_LENGTH}, gzip.compress(data[:99]) + gzip.compress(data[99:]))
    assert check().status is Status.INTACT and digests(url) == plain
    web.always = (200, GZIP, gzip.compress(rotten(data)))
    assert check().status is Status.DAMAGED
    web.always = (200, {**GZIP, **NO_LENGTH}, gzip.compress(data)[:-20])
    assert check().status is Status.UNVERIFIABLE


@pytest.mark.parametrize("name", ["t.csv.gz", "t.csv"])
def test_a_file_that_is_stored_compressed(web, tmp_path, name):
    (tmp_path / name).write_bytes(packed := gzip.compress(b"1,2\n"))
    description = describe(tmp_path / name, jobs=1)
    web.always = (200, GZIP, packed)
    assert verify(f"{web.url}/{name}", against=description, jobs=1).status is Status.INTACT
    assert (digests(f"{web.url}/{name}") == digests(tmp_path / name)) == name.endswith(".gz")


def test_damage_must_be_read_twice(web, served):
    data, _, check = served
    for count in 1, 2:
        web.faults = [(200, {}, rotten(data))] * count
        assert check().status is Status.INTACT
    web.faults = [(200, {}, rotten(data, -9 - number)) for number in range(9)]
    assert check().status is Status.UNVERIFIABLE
    web.always = (200, {}, rotten(data))
    assert check().status is Status.DAMAGED


def test_bytes_that_fail_the_sum_of_s3_are_not_kept(web, served):
    pytest.importorskip("botocore", minversion="1.36")  # earlier ones check no sums unasked
    data, url, check = served
    url = url.replace(web.url, "s3:/")
    sound = digests(url)
    crc = base64.b64encode(zlib.crc32(data).to_bytes(4)).decode()
    garbled = (200, {"x-amz-checksum-crc32": crc}, rotten(data))
    for faults in [garbled], [None, garbled]:
        web.faults = faults
        assert digests(url) == sound
    web.always = garbled
    assert digests(url) == ([], Status.UNVERIFIABLE) and check(url).status is Status.DAMAGED


def test_the_query_tells_files_apart(web, tmp_path):
    web.files["get"] = b"data"
    urls = [f"{web.url}/get?id=a/{number}&token=made-up" for number in (1, 2)]
    describe(*urls, output=tmp_path / "two.ttl", jobs=1)
    text = (tmp_path / "two.ttl").read_text()
    assert '"get?id=a%2F1"' in text and '"get?id=a%2F2"' in text and "made-up" not in text


@pytest.mark.parametrize("is_public", [True, False])
def test_the_signature_of_a_presigned_url(web, tmp_path, is_public):
    web.files["a.ttl.sig"], web.faults = b"signed", [(403,)] * (2 - is_public)
    download = partial(download_signature, f"{web.url}/a.ttl?X-Amz-Signature=0", tmp_path / "a.ttl")
    if is_public:
        download()
        assert (tmp_path / "a.ttl.sig").read_bytes() == b"signed"
    else:
        with pytest.raises(AdfmetaError, match=r"a\.ttl\.sig cannot be found"):
            download()
