import threading
from datetime import UTC, datetime

import pytest
from graph.history.entries import BLOCK, A, B, result
from support import ROOT

from adfmeta import AdfmetaError, Finding, Status, query, validate, verify
from adfmeta._check.recorder import Results
from adfmeta._digest.outcome import Checked
from adfmeta._graph.history import run_log, summary
from adfmeta._graph.history.validation import log_validation
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.run import Run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recording(action, **details):
    return Results([], "log.ttl", Run(action, datetime.now(UTC), **details), lambda result: None)


def history():
    return [row[1:4] for row in query("log.ttl", named="file-history")]


def test_results_reach_the_log_while_the_run_waits_for_a_large_file(monkeypatch):
    written, append = threading.Event(), run_log.append_entry
    monkeypatch.setattr(run_log, "SECONDS_BETWEEN_ENTRIES", 0.01)
    monkeypatch.setattr(
        run_log, "append_entry", lambda *a, **k: (append(*a, **k), written.set())[0]
    )
    with recording("verify") as results:
        results.add(result("a", A, B, BLOCK))
        assert written.wait(30)
        assert history() == [("a", "verify", "damaged")]
        results.add(result("b", A, A))
    assert history() == [("a", "verify", "damaged"), ("b", "verify", "intact")]
    assert query("log.ttl", text="ASK { ?later adfmeta:continues/adfmeta:entryNumber 1 }")


def test_many_results_take_several_entries(monkeypatch):
    monkeypatch.setattr(run_log, "_RESULTS_IN_AN_ENTRY", 3)
    with recording("verify") as results:
        results.add_all(result(number) for number in range(7))
    assert [path for path, *_ in history()] == list("0123456")
    assert verify("log.ttl").files[0].checked.startswith("3 entries")


@pytest.mark.parametrize("stop", [KeyboardInterrupt, OSError])
@pytest.mark.parametrize("action", ["verify", "seal", "unseal", "describe"])
def test_a_stopped_run_logs_what_holds(stop, action):
    with pytest.raises(stop), recording(action) as results:
        results.add(result("a"))
        results.flush()
        results.add(result("b"))
        raise stop
    # A description that was never written must not become a file's baseline.
    assert [path for path, *_ in history()] == (["a"] if action == "describe" else ["a", "b"])


def test_an_attempt_shows_until_it_has_a_result(tmp_path):
    with recording("seal") as results:
        results.attempt([result("a", A, B), result("b", None, None)])
        assert history() == [("a", "seal", "attempted"), ("b", "seal", "attempted")]
        results.add(result("a", A, B))
    assert history() == [("a", "seal", "intact"), ("b", "seal", "attempted")]


def test_a_log_that_fails_after_the_attempt_says_that_files_may_have_changed(tmp_path):
    with pytest.raises(AdfmetaError, match="shows only the attempt"), recording("seal") as results:
        results.attempt([result("a")])
        (tmp_path / "log.ttl").unlink()
        (tmp_path / "log.ttl").mkdir()
        results.add(result("a"))


def test_entries_say_what_was_done():
    with recording("seal", is_edit=True, agent="qa") as results:
        results.add(result("a", A, B, changed=("/x[0:1]", "/y")))
    with recording("seal", force=True) as results:
        results.add(result("b", A, B, accepted=[BLOCK]))
    with recording("describe") as results:
        results.add(result("c", A, None, accepted=[Finding("missing", "/", "it is gone")]))
    rows = query("log.ttl", named="logged-changes")
    assert [(row.path, row.how, row.agent, row.object, row.message) for row in rows] == [
        ("a", "edit", "qa", "/x[0:1]", None),
        ("a", "edit", "qa", "/y", None),
        ("b", "seal --force", None, "/cube", "a block differs"),
        ("c", "describe", None, "/", "it is gone"),
    ]
    assert list(query("log.ttl", named="failed-checks")) == []


@pytest.mark.slow
def test_every_term_is_declared_and_passes_the_shapes(tmp_path, monkeypatch):
    monkeypatch.setattr(summary, "_LEAST_BYTES_BETWEEN", 0)
    example = {"index": [], "old": 7, "new": 8}
    attribute = Finding("attribute", "/", "differs", attribute="unit", examples=(example,))
    with recording("seal", force=True, is_edit=True, block_shape=(2, 3)) as results:
        results.attempt([result("a", A, B, changed=("/x",))])
        results.add(result("a", A, B, accepted=[attribute] * 1001))
        results.add(result("b", A, None, accepted=[Finding("missing", "/", "gone")]))
    with open("log.ttl", "ab") as log:
        log.write(b"<urn:adf")
    words = {"notes": ["note"], "checked": Checked("all"), "version": "urn:x:file"}
    log_validation("log.ttl", Run("validate", datetime.now(UTC)), ["a"], {"s": b""}, Status.INTACT)
    for details in {"ignored": ["@a"], "only": ("/x",)}, {}, {}:
        with recording("verify", is_exact=True) as results:
            results.add(result("a", B, B, signer="qa", bytes="same", **words, **details))
    with recording("verify") as results:
        results.add(result("a\r", A, B, *[BLOCK] * 1001))
        monkeypatch.setattr(summary, "_BYTES_BETWEEN_PER_STATEMENT", 0)
    used = {quad.predicate.value for quad in read_quads("log.ttl")}
    ours = {quad.subject.value for quad in read_quads(ROOT / "ontologies/adfmeta-history.ttl")}
    declared = {q.subject.value for path in ROOT.glob("ontologies/*") for q in read_quads(path)}
    assert {term for term in used if term.startswith("urn:adfmeta:")} <= declared
    properties = {term for term in ours if term.partition("vocab:")[2][:1].islower()}
    of_format_2, of_catalogues = (
        {"lastCheck"},
        {"host", "osUser", "archiveSettings", "retiredDescription"},
    )
    assert {
        term.partition("vocab:")[2] for term in properties - used
    } == of_format_2 | of_catalogues
    assert validate("log.ttl")
