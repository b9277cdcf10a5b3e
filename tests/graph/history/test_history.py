import base64
import gzip
import hashlib
import os
import re
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime

import pyoxigraph as ox
import pytest
import rdflib
from graph.history.entries import BLOCK, A, B, C
from hypothesis import given, settings
from hypothesis import strategies as st
from support import DATA, posix_only

from adfmeta import AdfmetaError, FileReport, Status, query, validate
from adfmeta._graph.history.append import append_entry, check_appendable
from adfmeta._graph.history.format import is_history
from adfmeta._graph.history.verify import verify_history
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.io.save import write_quads
from adfmeta._graph.run import Run


def record(log, action="verify", before=None, after=A, *, findings=(), path=None, **who):
    file = FileReport(
        str(path or log.parent / "run.h5"),
        list(findings),
        algorithm="sha256",
        digest=after,
        recorded_digest=before,
    )
    return append_entry(log, Run(action, datetime.now(UTC), **who), [file]).digest


@pytest.fixture
def log(tmp_path):
    log = tmp_path / "audit.ttl"
    record(log, "describe", agent="lab-robot", reason='Größe\t"1"')
    record(log, "seal", A, B)
    record(log, "verify", B, C, findings=[BLOCK])
    record(log, "verify", B, B)
    return log


def blocks(log):
    return [block.strip() + b"\n" for block in log.read_bytes().split(b"\n\n")]


def redigested(block):
    """The rule of docs/history-format.md, written a second time."""
    *lines, last = block.splitlines(keepends=True)
    digest = hashlib.sha256(b"".join(sorted(lines))).hexdigest()
    return b"".join(lines) + re.sub(rb'"\w+"', b'"%s"' % digest.encode(), last)


def found(log, head=None):
    return [(finding.kind, finding.path) for finding in verify_history(log, head).findings]


def test_digests_follow_the_documented_rule(log):
    head = record(log)
    assert [redigested(block) for block in blocks(log)] == blocks(log)
    report = verify_history(log)
    assert (report.status, report.digest) == (Status.INTACT, head)
    assert report.checked == f"5 entries, head digest {head}"


@pytest.mark.parametrize("extension", [".ttl", ".nt", ".nq", ".TRIG"])
def test_the_log_is_rdf_that_passes_the_shapes(log, extension):
    renamed = log.rename(log.with_suffix(extension))
    record(renamed, agent="night-job")
    assert validate(renamed).status is Status.INTACT


def test_the_shapes_see_a_gap_and_a_wrong_link(log):
    entries = blocks(log)
    for changed in entries[1:], [redigested(entries[0].replace(b"lab-", b"")), *entries[1:]]:
        log.write_bytes(b"".join(changed))
        assert validate(log).status is Status.DAMAGED


STRAY = b"<urn:x:a> <urn:x:b> <urn:x:c> .\n"
CHANGES = {
    "edited": (lambda a, b, c, d: [a, b, c.replace(b"damaged", b"intact"), d], "entry-edited", 3),
    "last edited": (lambda a, b, c, d: [a, b, c, d.replace(b"verify", b"seal")], "entry-edited", 4),
    "rewritten": (
        lambda a, b, c, d: [a, b, redigested(c.replace(b"damaged", b"intact")), d],
        "entry-edited",
        3,
    ),
    "first removed": (lambda a, b, c, d: [b, c, d], "entry-removed", 1),
    "two removed": (lambda a, b, c, d: [a, d], "entry-removed", 2),
    "reordered": (lambda a, b, c, d: [a, c, b, d], "entry-reordered", 2),
    "repeated": (lambda a, b, c, d: [a, b, c, d, b], "entry-edited", 2),
    "extended": (
        lambda a, b, c, d: [a, b, c, d, a.split()[0] + b' <urn:x:says> "more" .\n'],
        "entry-edited",
        1,
    ),
    "inserted": (
        lambda a, b, c, d: [a, b, c, d, redigested(d.replace(d[1:56], d[1:40] + b"0" * 16))],
        "entry-inserted",
        4,
    ),
    "foreign": (
        lambda a, b, c, d: [a, b, redigested(c.replace(c[21:37], b"0" * 16)), c, d],
        "entry-inserted",
        3,
    ),
}


@pytest.mark.parametrize(("change", "kind", "number"), CHANGES.values(), ids=CHANGES)
def test_changes_are_found_and_stay_found(log, change, kind, number):
    log.write_bytes(b"\n".join(change(*blocks(log))))
    assert is_history(log)
    assert found(log) == [(kind, f"entry {number}")]
    record(log)
    assert (kind, f"entry {number}") in found(log)


@pytest.mark.parametrize("stray", [STRAY, b"# hidden\r" + STRAY, b"not RDF", b"<urn:x:a> a [] ."])
@pytest.mark.parametrize("place", [0, 2, 4])
def test_strays_are_found_and_never_absorbed(log, stray, place):
    entries = blocks(log)
    log.write_bytes(b"\n".join([*entries[:place], stray, *entries[place:]]))
    record(log)
    assert [kind for kind, _ in found(log)] == ["stray"]


def test_a_statement_moved_to_a_named_graph_is_found(log):
    quads = log.with_suffix(".nq")
    quads.write_bytes(log.read_bytes().replace(b'"damaged" .', b'"damaged" <urn:x:away> .', 1))
    assert verify_history(quads).status is Status.DAMAGED


@pytest.mark.slow
def test_no_flipped_bit_passes(tmp_path):
    log = tmp_path / "audit.nt"
    record(log)
    record(log)
    whole = log.read_bytes()
    for place in [*range(0, len(whole), 11), *range(len(whole) - 170, len(whole))]:
        changed = bytearray(whole)
        changed[place] ^= 1 << place % 8
        log.write_bytes(changed)
        assert is_history(log)
        if not changed[place : place + 1].isspace():
            assert verify_history(log).status is Status.DAMAGED, place


def test_a_cut_shows_against_a_kept_head(log):
    earlier, head = verify_history(log).digest, record(log)
    assert found(log, head.upper()) == []
    assert verify_history(log, earlier).notes == ["1 entry after the head that was given"]
    log.write_bytes(b"\n".join(blocks(log)[:-1]))
    assert (found(log), found(log, head)) == ([], [("head", "/")])
    with pytest.raises(AdfmetaError, match="no head digest"):
        verify_history(log, head[:12])


RESAVED = {
    "crlf": lambda text: text.replace(b"\n", b"\r\n"),
    "bom": lambda text: b"\xef\xbb\xbf" + text,
    "no last newline": bytes.rstrip,
    "comments": lambda text: b"# kept by QA\n" + text + b"# the end",
    "sorted": lambda text: b"\n".join(sorted(text.splitlines(), key=lambda line: line[::-1])),
    "rdflib": lambda text: rdflib.Graph().parse(data=text).serialize(encoding="utf-8"),
}


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_a_resaved_log_verifies_and_grows(log, resave):
    head = verify_history(log).digest
    log.write_bytes(resave(log.read_bytes()))
    assert is_history(log)
    assert (found(log), verify_history(log).digest) == ([], head)
    record(log)
    assert found(log, head) == []
    assert verify_history(log).checked.startswith("5 entries")
    log.write_bytes(log.read_bytes().replace(b"lab-robot", b"night-job"))
    assert found(log) == [("entry-edited", "entry 1")]


@pytest.mark.parametrize("name", ["copy.jsonld", "copy.rdf", "copy.ttl"])
def test_a_log_from_a_store_verifies(log, name):
    store = ox.Store()
    store.extend(read_quads(log))
    write_quads(store, log.with_name(name))
    assert is_history(log.with_name(name))
    assert found(log.with_name(name), verify_history(log).digest) == []


@pytest.mark.parametrize("recode", [lambda text: text.decode().encode("utf-16"), gzip.compress])
def test_a_recoded_log_verifies_and_is_not_added_to(log, recode):
    log.write_bytes(recode(log.read_bytes()))
    assert is_history(log) and found(log) == []
    with pytest.raises(AdfmetaError, match="not plain UTF-8"):
        record(log)


@pytest.mark.parametrize("finished", [0, 1])
@pytest.mark.slow
def test_an_append_cut_anywhere_is_kept_as_evidence(log, finished):
    entries = blocks(log)
    before, torn = b"".join(entry + b"\n" for entry in entries[:finished]), entries[finished]
    cuts = [
        *range(1, 150, 13),
        *range(150, len(torn) - 1, 173),
        *range(len(torn) - 75, len(torn) - 1, 3),
        len(torn) - 2,
    ]
    for remains in [*(torn[:cut] for cut in cuts), torn[:300] + bytes(99)]:
        log.write_bytes(before + remains)
        assert found(log) == [("unfinished", "/")], remains
        assert verify_history(log).status is Status.UNVERIFIABLE
        record(log)
        report = verify_history(log)
        assert (report.findings, len(report.notes)) == ([], 1)
        assert log.read_bytes().startswith(before)
        assert base64.b64encode(remains) in log.read_bytes()
    assert validate(log).status is Status.INTACT


def test_a_torn_log_can_be_queried(log):
    log.write_bytes(log.read_bytes()[:-100])
    assert [row.action for row in query(log, named="file-history")] == [
        "describe",
        "seal",
        "verify",
    ]


WRITER = """
import sys
from datetime import UTC, datetime
from adfmeta import FileReport
from adfmeta._graph.history.append import append_entry
from adfmeta._graph.run import Run
files = [FileReport(f"{n}.h5", digest="ab") for n in range(20)]
for _ in range(int(sys.argv[2])):
    print(append_entry(sys.argv[1], Run("verify", datetime.now(UTC)), files).digest, flush=True)
"""


def writer(log, count, **options):
    command = [sys.executable, "-B", "-c", WRITER, log, str(count)]  # a full disk cuts .pyc files
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options)


@pytest.mark.slow
def test_concurrent_and_killed_writers_lose_no_finished_entry(log):
    log.write_bytes(log.read_bytes()[:-100])  # so that the first to come replaces the file
    doomed, *others = (writer(log, count) for count in (10**6, 15, 15, 15))
    heads = [doomed.stdout.readline().strip()]
    time.sleep(0.02)
    doomed.kill()
    heads += [head for process in (doomed, *others) for head in process.communicate()[0].split()]
    record(log)
    assert found(log) == []
    assert len(heads) > 45
    assert set(heads) <= set(re.findall(r'entryDigest> "(\w+)"', log.read_text("utf-8")))


@pytest.mark.slow
def test_a_full_disk_leaves_the_log_as_it_was(log):
    resource = pytest.importorskip("resource")
    before = log.read_bytes()
    room = len(before) + 500
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))  # noqa: E731
    _, errors = writer(log, 1, preexec_fn=limit, stderr=subprocess.PIPE).communicate()
    assert "cannot add to the history" in errors
    assert log.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("run.ttl", STRAY, "is not a history"),
        ("zeros.nt", bytes(64), "is not a history"),
        ("audit.jsonld", None, "End its name in"),
        ("audit.ttl.gz", None, "End its name in"),
        ("absent/audit.ttl", None, "in a folder that exists"),
    ],
)
def test_unusable_logs_are_refused_untouched(tmp_path, name, content, message):
    path = tmp_path / name
    if content:
        path.write_bytes(content)
    for attempt in check_appendable, record:
        with pytest.raises(AdfmetaError, match=message):
            attempt(path)
    assert [p.read_bytes() for p in tmp_path.iterdir()] == ([content] if content else [])
    assert not is_history(path)


@posix_only
def test_read_only_logs_and_pipes_are_refused(log):
    log.chmod(0o444)
    os.mkfifo(pipe := log.with_name("pipe.ttl"))
    for path, message in (log, "permission denied"), (pipe, "not a regular file"):
        with pytest.raises(AdfmetaError, match=message):
            check_appendable(path)
    assert not is_history(pipe)


@posix_only
def test_a_file_keeps_its_identity_across_folders_and_moves(tmp_path, monkeypatch):
    (tmp_path / "old" / "day").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "old" / "day")
    record(tmp_path / "old" / "audit.ttl", "describe", path="run.h5")
    monkeypatch.chdir(tmp_path)
    log = shutil.move("old", tmp_path / "new") / "audit.ttl"
    os.symlink("new/day", "today")
    record(log, path="today/run.h5")
    record(log, path=tmp_path / "new/day/../day/run.h5")
    rows = query(
        log, text="SELECT DISTINCT ?file ?p { [] adfmeta:file ?file; adfmeta:filePath ?p }"
    )
    assert [row.p for row in rows] == ["day/run.h5"]


def test_versions_are_linked(tmp_path):
    log = tmp_path / "audit.ttl"
    record(log, "seal", A, B)  # A was sealed without a log
    record(log, "describe", None, B)
    record(log, "verify", B, "d" * 64, findings=[BLOCK])
    record(log, "seal", B, "d" * 64, findings=[BLOCK])  # refused
    others = [FileReport(f"{tmp_path}/{n}", digest="ee") for n in range(400)]
    append_entry(log, Run("describe", datetime.now(UTC)), others)
    record(log, "describe", None, C)
    text = """SELECT ?new ?old {
        ?version adfmeta:rootDigest ?new; prov:wasRevisionOf+/adfmeta:rootDigest ?old }"""
    assert sorted(query(log, text=text)) == [(B, A), (C, A), (C, B)]
    last = query(log, named="file-history", bind={"file": "run.h5"})[-1]
    assert (last.before, last.after) == (B, C)


@posix_only
@pytest.mark.slow
@settings(max_examples=40)
@given(st.text(st.characters(codec="utf-8") | st.sampled_from('"\\\n\r\udcff>'), min_size=1))
def test_any_text_stays_text(tmp_path_factory, text):
    log = tmp_path_factory.mktemp("log") / "audit.nt"
    name = "x" + re.sub("[/\0]", "", text)
    record(log, "describe", path=log.parent / name, agent=text, reason=text)
    assert found(log) == []
    [row] = query(log, named="file-history", bind={"file": name})
    assert (row.path, row.agent, row.reason) == (name, text, text)


def test_format_version_1_verifies_and_grows(tmp_path):
    log = shutil.copyfile(DATA / "v1" / "history.nt", tmp_path / "history.nt")
    head = (DATA / "v1" / "history.head").read_text().strip()
    assert (found(log), verify_history(log).digest) == ([], head)
    record(log, "describe", None, C)
    assert found(log, head) == []
    assert query(log, text="ASK { ?third prov:wasRevisionOf/prov:wasRevisionOf ?first }")
    rows = query(log, named="file-history")
    assert [row.outcome for row in rows] == ["intact", "intact", "damaged", "intact"]


@pytest.mark.slow
def test_logging_imports_no_rdf_library(log):
    check = "\nassert not {'pyoxigraph', 'rdflib', 'h5py', 'httpx'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", WRITER + check, log, "1"], check=True)
