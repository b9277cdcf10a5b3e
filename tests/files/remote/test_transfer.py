"""Reading URLs when servers fail, and what messages may say of them."""

import random
import shutil
import subprocess
import sys
import threading
import traceback
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pytest
from files.remote.web_server import Handler, serving
from s3_server import SECRET

from adfmeta import AdfmetaError, Status
from adfmeta._files.remote import (
    chunks,
    downloaded,
    exists,
    is_url,
    public,
    remove_abandoned_downloads,
    size,
    transfer,
)

CONTENT = random.Random(16).randbytes(3_000_000)
NAME = "lab/run.h5"


@pytest.fixture(params=["http", pytest.param("s3", marks=pytest.mark.slow)])
def url(request, web):
    web.files[NAME] = CONTENT
    if request.param == "http":
        return f"{web.url}/{NAME}?signature={SECRET}"
    pytest.importorskip("s3fs")
    return f"s3://{NAME}"


def read(url):
    return b"".join(chunks(url))


def failure(url):
    with pytest.raises(AdfmetaError) as caught:
        read(url)
    shown = "".join(traceback.format_exception(caught.value))
    assert SECRET not in shown
    return caught.value


def test_one_request_reads_an_object(web, url):
    told = []
    assert b"".join(chunks(url, told.append)) == CONTENT
    assert web.reads() == [NAME]
    assert sum(told) == size(url) == len(CONTENT)
    assert exists(url) and not exists(url.replace("run", "other"))


@pytest.mark.parametrize("takes_ranges", [True, False])
def test_a_broken_transfer_goes_on(web, url, takes_ranges):
    web.takes_ranges, web.faults = takes_ranges, [2_500_000, (503,), 0, 7]
    assert read(url) == CONTENT
    assert len(web.reads()) == 5


@pytest.mark.parametrize("fault", [0, (500,)])
def test_a_transfer_that_keeps_breaking_is_unverifiable(web, url, fault):
    web.faults = [fault] * 9
    error = failure(url)
    assert error.status is Status.UNVERIFIABLE and "in 5 attempts" in str(error)
    assert len(web.reads()) == 5


def test_a_server_that_is_down_is_not_waited_for_at_each_file(web, url):
    web.faults = [(503,)] * (3 * 5 + 2)
    assert {failure(url).status for _ in range(5)} == {Status.UNVERIFIABLE}
    assert read(url) == CONTENT
    web.faults = [(503,)]
    assert read(url) == CONTENT


@pytest.mark.parametrize("cut", [None, 2_500_000])
@pytest.mark.parametrize("new", [CONTENT[::-1], None], ids=["replaced", "deleted"])
def test_an_object_that_changes_meanwhile_is_unverifiable(web, url, cut, new):
    web.faults = [lambda: web.files.update({NAME: new}) or cut]
    assert failure(url).status is Status.UNVERIFIABLE


def test_a_refusal_does_not_repeat_the_server(web, url):
    echo = f"<Error><Code>AccessDenied</Code><Message>{SECRET}</Message></Error>"
    web.faults = [(403, {}, echo.encode())]
    error = failure(url)
    assert error.status is Status.ERROR and "answered 403" in str(error)


@pytest.mark.slow
def test_an_archived_object_is_unverifiable(web):
    pytest.importorskip("s3fs")
    web.faults = [(403, {}, b"<Error><Code>InvalidObjectState</Code></Error>")]
    error = failure(f"s3://{NAME}")
    assert error.status is Status.UNVERIFIABLE and "archived" in str(error)


def test_a_url_that_is_signed_for_get_alone(web):
    web.files[NAME], web.takes_head = CONTENT, False
    assert size(f"{web.url}/{NAME}") == len(CONTENT) and read(f"{web.url}/{NAME}") == CONTENT


def test_a_transfer_that_gets_on_is_not_given_up(web, url):
    web.faults = [10] * 20
    assert read(url) == CONTENT


@pytest.mark.slow
def test_each_byte_of_a_slow_object_is_progress(web):
    pytest.importorskip("s3fs")
    has_come, answer = threading.Event(), Handler.answer

    def drip(handler, status, headers):
        answer(handler, status, {"Content-Length": 2}, b"a")
        handler.wfile.write(b"b" if has_come.wait(10) else b"!")

    web.always = (200, {})
    with patch.object(Handler, "answer", drip):
        assert b"".join(chunks(f"s3://{NAME}", lambda size: has_come.set())) == b"ab"


def test_retry_after_is_honoured(web, url):
    web.faults, told = [(503, {"Retry-After": 7})], []
    with patch.object(transfer, "time") as clock:
        assert b"".join(chunks(url, told.append)) == CONTENT
        assert sum(call.args[0] for call in clock.sleep.call_args_list) == 7 <= told.count(0)
        web.faults = [(429, {"Retry-After": 3600})]
        assert "again in 3600 s" in str(failure(url))


def test_an_etag_is_compared_only_with_an_etag(web):
    web.files[NAME] = b"data"
    web.faults = [(200, {"Last-Modified": "Fri, 31 Dec 1999 23:59:59 GMT"}, b"data")]
    assert read(f"{web.url}/{NAME}") == b"data"


@pytest.mark.parametrize(
    ("entry", "sent"),
    [("machine localhost", "Basic Ym9iOm90aGVy"), ("default", None), ("machine elsewhere", None)],
)
def test_each_host_gets_only_its_own_account(web, tmp_path, monkeypatch, entry, sent):
    accounts = f"machine 127.0.0.1 login ada password made-up\n{entry} login bob password other"
    (tmp_path / "netrc").write_text(accounts)
    monkeypatch.setenv("NETRC", str(tmp_path / "netrc"))
    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")
    with serving() as login:  # as at Earthdata: there and back again
        web.files[NAME] = b"data"
        web.faults = [(302, {"Location": f"http://localhost:{login.server_port}/in"})]
        login.faults = [(302, {"Location": f"{web.url}/{NAME}"})]
        assert read(f"{web.url}/{NAME}") == b"data"
    assert {headers["Authorization"] for *_, headers in web.requests} == {"Basic YWRhOm1hZGUtdXA="}
    assert [headers["Authorization"] for *_, headers in login.requests] == [sent]


def test_a_download_is_temporary_and_bounded(url, monkeypatch):
    with pytest.raises(AdfmetaError) as caught, downloaded(url) as path:
        assert Path(path).read_bytes() == CONTENT and Path(path).name == "run.h5"
        raise AdfmetaError(f"{path} is odd")
    assert str(caught.value) == f"{public(url)} is odd" and not Path(path).exists()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=len(CONTENT)))
    with pytest.raises(AdfmetaError, match="TMPDIR") as caught, downloaded(url):
        pass
    assert caught.value.status is Status.UNVERIFIABLE


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("https://ada:secret@example.org:8443/a@b?secret#secret", "https://example.org:8443/a@b"),
        ("https://ada:se/c@r#et@example.org/a", "https://example.org/a"),
        ("https://secret@[::1]/a", "https://[::1]/a"),
        ("s3://key:se/cret@lab/a", "s3://lab/a"),
        ("s3://lab/a?X-Amz-Credential=secret", "s3://lab/a"),
        ("s3://lab/why?#1", "s3://lab/why?#1"),
        ("https://a.org/get?id=1&api_key=secret;b=2", "https://a.org/get?id=1&b=2"),
        ("https://a.org/b?sv=2022&sp=r&se=1&sig=secret&versionid=7", "https://a.org/b?versionid=7"),
        (
            "https://a.org/b?X-Amz-Date=1&X-Amz-Signature=2&versionId=7",
            "https://a.org/b?versionId=7",
        ),
        ("https://a.org/b?Expires=1&Signature=secret&Key-Pair-Id=K", "https://a.org/b"),
        ("https://a.org/b?url=c%3Ftoken%3Dsecret&site=7&download=1", "https://a.org/b?site=7"),
        ("folder/why?key=1", "folder/why?key=1"),
    ],
)
def test_what_may_be_shown(given, shown):
    assert public(given) == shown


def test_what_is_a_url():
    assert is_url("S3://lab") and not any(map(is_url, ["C://data", "a/s3://b", Path("s3://b")]))
    with pytest.raises(AdfmetaError, match="s3://, https://"):
        read("ftp://127.0.0.1/a")


@pytest.mark.slow
def test_without_the_extra(web):
    program = (
        "import sys, adfmeta._files.remote as remote;"
        "assert not {'botocore', 'httpx'} & set(sys.modules);"
        "sys.modules['botocore'] = None; remote.size('s3://lab/a')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "extra `remote`" in done.stderr


@pytest.mark.slow
def test_the_download_of_a_killed_process_is_removed(web, scratch):
    web.files[NAME] = b"data"
    program = (
        "import os, sys; from adfmeta._files.remote import downloaded\n"
        "with downloaded(sys.argv[1]): os._exit(0)"
    )
    with downloaded(f"{web.url}/{NAME}") as ours:
        subprocess.run([sys.executable, "-c", program, f"{web.url}/{NAME}"], check=True)
        assert len(list(scratch.glob("*/run.h5"))) == 2
        remove_abandoned_downloads()
        assert list(scratch.glob("*/run.h5")) == [Path(ours)]


@pytest.mark.slow
@pytest.mark.parametrize("is_public", [True, False])
def test_the_settings_of_fsspec_apply(web, monkeypatch, is_public):
    pytest.importorskip("s3fs")
    monkeypatch.delenv("FSSPEC_S3_ENDPOINT_URL")  # AWS_ENDPOINT_URL still names our server
    if is_public:
        monkeypatch.setenv("FSSPEC_S3_ANON", "true")
    web.files[NAME] = b"data"
    program = f"import adfmeta._files.remote as remote; remote.size('s3://{NAME}')"
    subprocess.run([sys.executable, "-c", program], check=True)
    assert [headers["Authorization"] is None for *_, headers in web.requests] == [is_public]
