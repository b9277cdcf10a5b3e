import os
import random
from datetime import UTC, datetime, timedelta

import pytest
import rdflib
from graph.history.entries import BLOCK, A, B, C, known, last_intact, logged, result
from support import posix_only

from adfmeta import Finding, Status, query, validate, verify
from adfmeta._graph.history import summary
from adfmeta._graph.history.replay import replay
from adfmeta._graph.history.verify import read_history

UNREAD = Finding("read-error", "/", "the disk failed", status=Status.UNVERIFIABLE)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def frequent_summaries(monkeypatch):
    monkeypatch.setattr(summary, "_LEAST_BYTES_BETWEEN", 8000)


def test_a_check_holds_for_its_file_and_version():
    assert last_intact("log.ttl", "a") is None
    logged("log.ttl", "describe", result("a"), result("b"))
    time = logged("log.ttl", "verify", result("a", A, A, bytes="same"))
    assert (last_intact("log.ttl", "a"), last_intact("log.ttl", "b")) == (time, None)
    assert list(known("log.ttl", "a").expected) == [A]


@pytest.mark.parametrize(
    ("action", "later", "still_holds"),
    [
        ("verify", result("a", A, B, BLOCK), False),
        ("verify", result("a", A, B, BLOCK, only=("/cube",)), False),
        ("verify", result("a", A, None, UNREAD), False),
        ("verify", result("a", A, A, only=("/cube",)), True),
        ("verify", result("a", A, B, ignored=["@history"]), True),
        ("seal", result("a", A, B), False),
        ("seal", result("a", None, A), True),
        ("describe", result("a", A, None, accepted=[Finding("missing", "/", "gone")]), False),
    ],
)
def test_what_ends_a_check_and_what_does_not_renew_it(action, later, still_holds):
    time = logged("log.ttl", "verify", result("a", A, A))
    logged("log.ttl", action, later)
    assert last_intact("log.ttl", "a") == (time if still_holds else None)


def test_a_failed_check_was_a_try():
    time = logged("log.ttl", "verify", result("a", A, B, BLOCK))
    assert known("log.ttl", "a").state.tried >= time.timestamp()


def test_a_check_from_the_future_does_not_count():
    logged("log.ttl", "verify", result("a", A, A), at=datetime.now(UTC) + timedelta(400))
    assert last_intact("log.ttl", "a") is None


@posix_only
def test_any_spelling_names_the_same_file(tmp_path):
    os.makedirs("data/day")
    os.symlink("data/day", "today")
    names = ["data/day/a b%ü\udcff", "https://example.org/a.h5"]
    time = logged("data/log.ttl", "verify", *(result(name, A, A) for name in names))
    os.chdir("data/day")
    for folder in "", "./", "../day//", f"{tmp_path}/today/":
        assert last_intact("../log.ttl", folder + "a b%ü\udcff") == time
    assert last_intact("../log.ttl", names[1]) == time


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: text.decode().encode("utf-16"),
        lambda text: b"\n".join(sorted(text.splitlines())),
        lambda text: rdflib.Graph().parse(data=text).serialize(encoding="utf-8"),
    ],
)
def test_a_resaved_log_gives_the_same(tmp_path, frequent_summaries, resave):
    time = logged("log.ttl", "verify", result("a", A, A))
    for _ in range(5):
        logged("log.ttl", "verify", result("b", A, B, BLOCK))
    log = tmp_path / "log.ttl"
    assert b"summarySize" in log.read_bytes()
    log.write_bytes(resave(log.read_bytes()))
    assert last_intact(log, "a") == time and known(log, "b").state.is_damaged
    assert summary.read_summary(log).is_sound


@pytest.mark.parametrize("harm", [lambda entry: b"", lambda e: e.replace(b"damaged", b"intact")])
def test_bad_news_cannot_be_removed_from_the_log(tmp_path, harm):
    logged("log.ttl", "verify", result("a", A, A))
    logged("log.ttl", "verify", result("a", A, B, BLOCK))
    time = logged("log.ttl", "verify", result("b", A, A))
    first, second, third = (tmp_path / "log.ttl").read_bytes().split(b"\n\n")
    (tmp_path / "log.ttl").write_bytes(b"\n\n".join([first, harm(second), third]))
    assert (last_intact("log.ttl", "a"), last_intact("log.ttl", "b")) == (None, time)
    assert not summary.read_summary("log.ttl").is_sound


def test_a_reason_cannot_pose_as_a_summary_or_a_version():
    time = logged("log.ttl", "verify", result("a", A, A))
    version = f"> <urn:adfmeta:vocab:version> <urn:x#version:{C}:b> ."
    logged("log.ttl", "verify", result("b"), reason=f"> <urn:adfmeta:vocab:summarySize> {version}")
    logged("log.ttl", "describe", result("b"))
    assert last_intact("log.ttl", "a") == time
    assert not query("log.ttl", text="ASK { ?new prov:wasRevisionOf ?old }")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_summaries_change_no_answer(tmp_path, frequent_summaries, seed):
    chance = random.Random(seed)
    versions, revisions = {}, 0
    for _ in range(60):
        time, name = datetime.now(UTC), chance.choice("abcdef")
        digest, action = chance.choice([A, B]), chance.choice(["verify", "verify", "describe"])
        if action == "describe":
            logged("log.ttl", action, result(name, None, digest), at=time)
            revisions += versions.get(name, digest) != digest
            versions[name] = digest
        else:
            findings = [BLOCK] * (chance.random() < 0.2)
            logged("log.ttl", action, result(name, digest, digest, *findings), at=time)
        whole = read_history("log.ttl", keep=True)[1].runs()
        expected = replay(run._replace(file_states=[]) for run in whole)
        assert summary.read_summary("log.ttl").files == expected
    assert (tmp_path / "log.ttl").read_bytes().count(b"summarySize") > 3
    assert len(query("log.ttl", text="SELECT * { ?new prov:wasRevisionOf ?old }")) == revisions
    assert verify("log.ttl") and validate("log.ttl")


def test_nothing_before_the_last_summary_is_read(tmp_path, frequent_summaries):
    logged("log.ttl", "describe", result("a"))
    time = logged("log.ttl", "verify", result("a", A, A))
    for _ in range(6):
        logged("log.ttl", "verify", result("b", A, A))
    text = (tmp_path / "log.ttl").read_bytes()
    start = text.rindex(b"\n\n", 0, text.rindex(b"summarySize"))
    (tmp_path / "log.ttl").write_bytes(b"#" * start + text[start:])
    logged("log.ttl", "describe", result("a"))
    assert last_intact("log.ttl", "a") == time
    assert (tmp_path / "log.ttl").read_bytes().count(b"rootDigest") == 0  # the version was known
