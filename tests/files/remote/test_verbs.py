"""What the verbs ask of a server, and what they say of its URLs."""

import json
from contextlib import suppress

import pytest
from s3_server import SECRET
from support import run

import adfmeta
from adfmeta import AdfmetaError, Status


@pytest.fixture
def graph(web, archive, tmp_path):
    """The description of `archive`. Both are also on the server."""
    adfmeta.describe(archive / "sub" / "run 1.h5", output=tmp_path / "run.ttl")
    files = (path for path in tmp_path.rglob("*") if path.is_file())
    web.files = {f"lab/{p.relative_to(tmp_path).as_posix()}": p.read_bytes() for p in files}
    return tmp_path / "run.ttl"


def secret_url(web, name):
    return f"{web.url.replace('//', f'//ada:{SECRET}@')}/lab/{name}?signature={SECRET}"


@pytest.mark.slow
def test_unchanged_objects_are_read_once_and_not_stored(web, graph, archive, scratch):
    pytest.importorskip("s3fs")
    description = adfmeta.describe(archive, jobs=1)
    before = scratch.stat().st_mtime_ns
    report = adfmeta.verify("s3://lab/archive/", against=description, jobs=1)
    assert report.status is Status.INTACT and scratch.stat().st_mtime_ns == before
    assert web.reads() == sorted(name for name in web.files if "archive/" in name)


def test_a_cut_transfer_is_no_damage(web, graph):
    web.faults = [100] + [0] * 5
    report = adfmeta.verify(secret_url(web, "archive/sub/run%201.h5"), against=graph)
    assert report.status is Status.UNVERIFIABLE


def test_graphs_are_read_from_urls(web, graph, archive, tmp_path):
    url = secret_url(web, "run.ttl")
    assert adfmeta.verify(archive / "sub" / "run 1.h5", against=url).status is Status.INTACT
    web.files["lab/a.ttl"] = b"<s> <urn:x:p> 1 ."
    adfmeta.convert(secret_url(web, "a.ttl"), tmp_path / "a.nt")
    assert (tmp_path / "a.nt").read_text().startswith(f"<{web.url}/lab/s> ")


CALLS = {
    "describe": lambda url, **_: adfmeta.describe(url, output="out.ttl", log="log.ttl").report,
    "verify": lambda url, graph: adfmeta.verify(url, against=graph, log="log.ttl"),
    "verify alone": lambda url, **_: adfmeta.verify(url, log="log.ttl"),
    "against": lambda url, graph: adfmeta.verify(graph, against=url, log="log.ttl"),
    "log": lambda url, graph: adfmeta.verify(graph, log=url),
    "signers": lambda url, graph: adfmeta.verify(graph, against=graph, signers=url),
    "hash": lambda url, **_: adfmeta.hash(url),
    "diff": lambda url, **_: adfmeta.diff(url, url),
    "seal": lambda url, **_: adfmeta.seal(url),
    "validate": lambda url, **_: adfmeta.validate(url),
    "shapes": lambda url, graph: adfmeta.validate(graph, shapes=url),
    "query": lambda url, **_: adfmeta.query(url, text="SELECT * { ?s ?p ?o }"),
    "convert": lambda url, **_: adfmeta.convert(url, "out.nt"),
    "output": lambda url, graph: adfmeta.convert(graph, url),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["archive/sub/run%201.h5", "run.ttl", "absent.h5"])
@pytest.mark.parametrize("verb", CALLS)
def test_no_secret_is_shown_or_stored(web, graph, tmp_path, monkeypatch, verb, name):
    monkeypatch.chdir(tmp_path)
    try:
        result = CALLS[verb](secret_url(web, name), graph=graph)
    except AdfmetaError as error:
        result = error
    shown = f"{result} {result!r}"
    with suppress(AttributeError):
        shown += json.dumps(result.to_dict())
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir() if path.is_file())
    assert SECRET not in shown and SECRET.encode() not in stored


@pytest.mark.slow
def test_the_command_and_its_page(web, graph, tmp_path):
    name = "archive/sub/run 1.h5"
    web.files[f"lab/{name}"] = web.files[f"lab/{name}"][:-1] + b"\1"
    data, against, page = secret_url(web, name), secret_url(web, "run.ttl"), tmp_path / "page.html"
    done = run("verify", data, "--against", against, "--html", page)
    assert done.returncode == 1 and "/x" in done.stdout
    assert SECRET not in done.stdout + done.stderr + page.read_text("utf-8")
