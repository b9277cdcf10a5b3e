import os
import random
import shutil
from datetime import UTC, date, datetime

import pytest
from graph.history.entries import BLOCK, A, B, C, logged, result, write
from support import DATA, WINDOWS, posix_only

from adfmeta import Finding, Status, describe, export, query, verify
from adfmeta._graph.history.append import append_entry
from adfmeta._graph.history.replay import replay
from adfmeta._graph.history.verify import read_history
from adfmeta._graph.run import Run
from adfmeta._graph.sparql.named import named_queries, named_query

GONE = Finding("missing", "/", "the file is missing")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """a.h5 has three versions and is damaged, b.h5 is intact, c.h5 unlogged, d.h5 has a gap."""
    folder = tmp_path_factory.mktemp("archive")
    log, a = folder / "audit.ttl", folder / "a.h5"
    describe(write(a, same=[1, 2], edited=[1], gone=[1.5]), output=folder / "a1.ttl", log=log)
    verify(a, against=folder / "a1.ttl", log=log)
    between = datetime.now(UTC)
    describe(
        write(a, same=[1, 2], edited=[2], gone=[1.5]), output=folder / "a2.ttl", log=log, accept=a
    )
    describe(
        write(a, same=[1, 2], edited=[2], new=[7]), output=folder / "a3.ttl", log=log, accept=a
    )
    describe(a, output=folder / "a4.ttl")
    verify(write(a, same=[1, 2], edited=[2], new=[8]), against=folder / "a3.ttl", log=log)
    describe(write(folder / "b.h5", twin=[1, 2]), output=folder / "b.ttl")
    verify(folder / "b.h5", against=folder / "b.ttl", log=log, agent="night-job", reason="weekly")
    describe(write(folder / "c.h5", z=[0]), output=folder / "c.ttl", algorithm="md5")
    logged(log, "verify", result(a, None, None, only=("/same",)))
    logged(log, "seal", result(folder / "d.h5", None, A))
    logged(log, "seal", result(folder / "d.h5", B, C, changed=("/x",)))
    logged(log, "verify", result(folder / "d.h5", C, C))
    files = sorted(folder.glob("*.ttl"))
    if not WINDOWS:  # under Wine, pyoxigraph hangs as it closes a store on disk
        export(*files, to=folder / "store")
    return {"files": files, "store": [folder / "store"], "between": between, "folder": folder}


@pytest.fixture(params=["files", pytest.param("store", marks=posix_only)])
def named(archive, request, monkeypatch):
    monkeypatch.chdir(archive["folder"])
    return lambda name, **bind: list(query(*archive[request.param], named=name, bind=bind))


def test_weak_algorithms(named):
    assert [(path, iri[-4:]) for path, iri in named("weak-algorithms")] == [("c.h5", "/md5")]


def test_identical_datasets(named):
    [row] = named("identical-datasets")
    assert (row.files, sorted(row.datasets.split(", "))) == (2, ["a.h5:/same", "b.h5:/twin"])


def test_file_history(named):
    actions = [row.action for row in named("file-history", file="a.h5")]
    assert actions == ["describe", "verify", "describe", "describe", "verify", "verify"]
    [row] = named("file-history", file="./b.h5")
    assert row[1:6] == ("b.h5", "verify", "intact", "night-job", "weekly")
    assert len(named("file-history")) == 10 and named("file-history", file=".h5") == []


def test_failed_checks(named):
    [row] = named("failed-checks")
    assert row[1:7] == ("a.h5", "verify", "damaged", "block", "/new", "[0:1]")
    assert named("failed-checks", since=date(2999, 1, 1)) == []


def test_not_verified_since(named, archive):
    never, stale = named("not-verified-since", since=archive["between"])
    assert (never, stale.path) == (("c.h5", None), "a.h5")
    assert stale.last_verified < archive["between"]
    assert named("not-verified-since", since="2000-01-01") == [never, stale]  # changed since
    assert len(named("not-verified-since", since="2999-01-01")) == 4


def test_changes(named, archive):
    last = [("a.h5", "/", "changed"), ("a.h5", "/gone", "removed"), ("a.h5", "/new", "added")]
    assert named("changes") == last
    since = named("changes", since=archive["between"], file="a.h5")
    assert since == sorted([*last, ("a.h5", "/edited", "changed")])
    assert named("changes", until=archive["between"]) == named("changes", file="b.h5") == []


@pytest.mark.slow
@pytest.mark.parametrize("name", [q.name for q in named_queries() if not any(q.takes.values())])
def test_named_queries_give_the_same_in_rdflib(archive, name):
    merged = query(*archive["files"], text="CONSTRUCT WHERE { ?s ?p ?o }").graph
    assert len(merged.query(named_query(name).text)) == len(query(merged, named=name)) > 0


def test_gaps(named):
    [row] = named("gaps")
    assert (row.path, row.action, row.last_logged, row.started_from) == ("d.h5", "seal", A, B)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_query_and_verify_find_the_same_gaps(tmp_path, seed):
    chance, log = random.Random(seed), tmp_path / "log.ttl"
    for _ in range(200):
        path = tmp_path / chance.choice("abcdefghijkl")
        before, after = chance.choice([None, A, B, C]), chance.choice([A, B, C])
        action = chance.choice(["describe", "seal", "edit", "unseal", "verify", "gone"])
        if action == "gone":
            logged(log, "describe", result(path, before, None, accepted=[GONE]))
        elif action == "edit":
            run = Run("seal", datetime.now(UTC), is_edit=True)
            first = append_entry(log, run, [result(path, before, after)], is_attempt=True).entry
            if (fate := chance.random()) < 0.7:
                failure = [Finding("input", "/", "failed", status=Status.ERROR)] * (fate < 0.1)
                append_entry(log, run, [result(path, before, after, *failure)], continues=first)
        else:
            logged(log, action, result(path, before, after, *[BLOCK] * (chance.random() < 0.1)))
    known = replay(read_history(log, keep=True)[1].runs())
    expected = sorted((key, *gap) for key, baseline in known.items() for gap in baseline.gaps)
    rows = query(log, named="gaps")
    assert sorted((r.path, r.entry, r.last_logged, r.started_from) for r in rows) == expected
    assert len(expected) > 10


def overdue(*sources):
    rows = query(*sources, named="not-verified-since", bind={"since": "2000-01-01"})
    return [row.path for row in rows]


@pytest.mark.parametrize("log", ["audit.ttl", "data/audit.ttl", "data/day/audit.ttl", "logs/a.ttl"])
@pytest.mark.slow
def test_overdue_paths_are_those_that_verify_accepts(tmp_path, monkeypatch, log):
    monkeypatch.chdir(tmp_path)
    os.makedirs("data/day"), os.mkdir("logs")
    for name in "checked", "partly", "day/checked", "day/never":
        write(f"data/{name}.h5", x=[len(name)])
    described = tmp_path / "all.ttl"
    describe("data", output=described, jobs=1)
    verify("data/checked.h5", "data/day/checked.h5", against=described, log=log, jobs=1)
    verify("data/partly.h5", against=described, only="/x", log=log)
    assert overdue(described, log) == ["data/day/never.h5", "data/partly.h5"]
    for folder in "data", "logs":
        monkeypatch.chdir(tmp_path / folder)
        paths = overdue(described, tmp_path / log)
        assert len(paths) == 2 and all(verify(path, against=described) for path in paths)


def test_ignoring_is_no_whole_check_and_an_accepted_loss_is_not_overdue(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logged("log.ttl", "describe", result("a"), result("b"), result("c"))
    logged("log.ttl", "verify", result("a", A, A, ignored=["@history"]), result("b", A, None, GONE))
    logged("log.ttl", "describe", result("b", A, None, accepted=[GONE]))
    logged("log.ttl", "verify", result("c", A, A, bytes="same"))
    assert overdue("log.ttl") == ["a"]
    logged("log.ttl", "describe", result("b"))
    assert overdue("log.ttl") == ["a", "b"]


def test_the_queries_read_the_formats_of_version_1(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    old = [shutil.copy(DATA / "v1" / name, ".") for name in ("description.ttl", "history.nt")]
    files = query(old[0], text="SELECT ?path { [] a adfmeta:File ; adfmeta:path ?path }")
    assert {row.path for row in files} <= set(overdue(*old))
    assert list(query(*old, named="gaps")) == []
    assert len(query(*old, named="failed-checks")) > 0
