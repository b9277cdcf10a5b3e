import hashlib
import json
import os
import re
import shutil

import pytest
from reference import Reference
from samples import changing, write_run
from support import DATA, run

import adfmeta

pytestmark = pytest.mark.slow


def distinct_run(path, number, **options):
    with changing(write_run(path, **options)) as file:
        file["number"] = number
    return path


@pytest.fixture
def archive(tmp_path):
    folder = tmp_path / "archive"
    (folder / "2026" / "march").mkdir(parents=True)
    for number, name in enumerate(["a.h5", "2026/b.dat", "2026/march/c", "2026/march/a.h5"]):
        distinct_run(folder / name, number)
    (folder / "notes.h5").write_text("no HDF5, whatever its name")
    shutil.copy(DATA / "v1" / "graph.hdt", folder)
    (tmp_path / "secret").write_text("outside")
    (folder / "link").symlink_to(tmp_path / "secret")
    (folder / "loop").symlink_to(tmp_path)
    os.mkfifo(folder / "pipe")
    return folder


def outcomes(report, folder):
    return {
        os.path.relpath(file.path, folder): [finding.kind for finding in file.findings]
        for file in report.files
        if file.findings
    }


def test_one_description_covers_the_archive_wherever_it_moves(archive):
    description = adfmeta.describe(archive, output=archive / "all.ttl")
    digests = {os.path.relpath(path, archive): d for path, d in description.digests.items()}
    assert list(digests) == [
        "2026/b.dat",
        "2026/march/a.h5",
        "2026/march/c",
        "a.h5",
        "graph.hdt",
        "notes.h5",
    ]
    assert digests["a.h5"] == Reference().of(archive / "a.h5")
    assert digests["notes.h5"] == hashlib.sha256((archive / "notes.h5").read_bytes()).hexdigest()
    assert description.report.skipped == [str(archive / "pipe")]
    assert str(archive) not in (archive / "all.ttl").read_text()
    assert adfmeta.validate(archive / "all.ttl").status == "intact"
    moved = archive.rename(archive.with_name("moved"))
    for part in moved, moved / "2026", moved / "2026/march/a.h5", moved / "notes.h5":
        assert adfmeta.verify(part, against=moved / "all.ttl")


@pytest.mark.parametrize("options", [{}, {"algorithm": "md5", "block_shape": (1, 4, 5)}])
def test_missing_added_moved_and_changed_files(archive, options):
    description = adfmeta.describe(archive, **options)
    (archive / "a.h5").unlink()
    (archive / "2026/march/c").rename(archive / "c")
    (archive / "notes.h5").write_text("edited")
    distinct_run(archive / "new.h5", 9)
    os.truncate(archive / "2026/b.dat", 1000)
    report = adfmeta.verify(archive, against=description)
    assert list(outcomes(report, archive).items()) == [
        ("2026/b.dat", ["truncated"]),
        ("a.h5", ["missing"]),
        ("c", ["moved"]),
        ("new.h5", ["added"]),
        ("notes.h5", ["value"]),
    ]
    assert adfmeta.verify(archive / "c", against=description)
    assert adfmeta.verify(archive / "new.h5", against=description).status == "unverifiable"


def test_a_file_replaced_by_a_link_to_its_copy_is_missing(archive, tmp_path):
    description = adfmeta.describe(archive)
    outside = (archive / "a.h5").rename(tmp_path / "a.h5")
    (archive / "a.h5").symlink_to(outside)
    assert outcomes(adfmeta.verify(archive, against=description), archive) == {"a.h5": ["missing"]}


def test_a_broken_file_is_in_the_description_without_a_digest(archive):
    os.truncate(archive / "a.h5", 1000)
    description = adfmeta.describe(archive)
    assert outcomes(description.report, archive) == {"a.h5": ["truncated"]}
    assert list(outcomes(adfmeta.verify(archive, against=description), archive)) == ["a.h5"]
    distinct_run(archive / "a.h5", 0)
    assert adfmeta.verify(archive, against=description).status == "unverifiable"


def test_seal_hash_and_verify_skip_other_formats_and_sum_up(archive):
    os.link(archive / "a.h5", archive / "twin.h5")
    assert run("seal", archive).stdout.endswith("10 files: 4 sealed, 6 skipped\n")
    assert run("verify", archive).stdout.endswith("10 files: 6 intact, 4 skipped\n")
    one, two = (run("hash", archive, "--jobs", jobs) for jobs in "12")
    assert one.stdout == two.stdout and one.stdout.count("\n") == 6


def test_a_folder_with_nothing_to_check_is_no_success(tmp_path):
    (tmp_path / "notes.txt").write_text("text")
    assert [run(command, tmp_path).returncode for command in ("verify", "hash", "seal")] == [3] * 3


def test_a_nightly_log_inside_the_archive_is_no_added_file(archive):
    graph, log = archive / "all.ttl", archive / "audit.ttl"
    assert run("describe", archive, "-o", graph, "--log", log).returncode == 0
    assert run("verify", archive, "--against", graph).returncode == 0
    assert run("verify", log).returncode == 0


def test_diff_of_two_folders(archive):
    copy = shutil.copytree(archive / "2026", archive.with_name("copy"))
    assert adfmeta.diff(archive / "2026", copy)
    distinct_run(copy / "b.dat", 8)
    (copy / "march/c").unlink()
    report = adfmeta.diff(archive / "2026", copy)
    assert outcomes(report, ".") == {"b.dat": ["value"], "march/c": ["missing"]}


def test_of_several_versions_the_newest_counts(tmp_path):
    path = tmp_path / "run.h5"
    graphs = [adfmeta.describe(distinct_run(path, number)).graph for number in (1, 2)]
    assert adfmeta.verify(path, against=graphs[0] + graphs[1])
    report = adfmeta.verify(distinct_run(path, 1), against=graphs[0] + graphs[1])
    assert report.status == "damaged" and "earlier version" in report.files[0].notes[0]


def test_no_edited_digest_gives_intact(tmp_path):
    path, graph = write_run(tmp_path / "run.h5"), tmp_path / "run.ttl"
    adfmeta.describe(path, output=graph)
    text = graph.read_text()
    places = [match.start() + 1 for match in re.finditer(r'"[^"]+"\^\^xsd:base64Binary', text)]
    assert len(places) > 15
    for at in places:
        graph.write_text(text[:at] + ("B" if text[at] == "A" else "A") + text[at + 1 :])
        assert adfmeta.verify(path, against=graph).status == "damaged"
        assert adfmeta.verify(path, against=graph, only="/cube").status == "damaged"
        assert adfmeta.diff(graph, graph).status == "damaged"


TROUBLE = """
import ctypes, os, signal
from adfmeta.engines import Part, PartsEngine

class Trouble(PartsEngine):
    name, canonicalization = "trouble", "urn:example:trouble"

    def recognizes(self, file):
        return file.read(7) == b"TROUBLE"

    def parts(self, file):
        return [Part("/all", 0, 7)]

    def check(self, source, plan):
        if source.endswith("crash"):
            ctypes.string_at(0)
        if source.endswith("kill"):
            os.kill(os.getpid(), signal.SIGKILL)
        if source.endswith("hang"):
            ctypes.PyDLL(None).sleep(3600)  # with the GIL held, as in libhdf5
        raise ZeroDivisionError
"""


def test_a_crash_or_hang_is_that_files_finding(tmp_path):
    plugin = tmp_path / "plugin" / "trouble-1.dist-info"
    plugin.mkdir(parents=True)
    (plugin / "METADATA").write_text("Name: trouble\nVersion: 1\n")
    (plugin / "entry_points.txt").write_text("[adfmeta.engines]\ntrouble = trouble:Trouble\n")
    (plugin.parent / "trouble.py").write_text(TROUBLE)
    (folder := tmp_path / "data").mkdir()
    adfmeta.seal(good := write_run(tmp_path / "good.h5"))
    for name in "bug", "crash", "hang", "kill":
        (folder / name).write_text("TROUBLE")
        shutil.copy(good, folder / f"{name}.h5")
    options = {"env": {**os.environ, "PYTHONPATH": str(plugin.parent)}}
    done = run("verify", folder, "--json", "--timeout", 5, **options)
    files = json.loads(done.stdout)["files"]
    assert [file["status"] for file in files[1::2]] == ["intact"] * 4
    assert [(file["status"], file["findings"][0]["kind"]) for file in files[::2]] == [
        ("error", "input"),
        ("damaged", "crash"),
        ("unverifiable", "stalled"),
        ("unverifiable", "crash"),
    ]
    alone = run("verify", folder / "crash", **options)
    assert alone.returncode == 1 and "SIGSEGV" in alone.stdout


def test_a_partial_check_does_not_count_as_a_verification(tmp_path):
    path, log = write_run(tmp_path / "run.h5"), tmp_path / "audit.ttl"
    adfmeta.seal(path, log=log)
    overdue = {"named": "not-verified-since", "bind": {"since": "2000-01-01"}}
    adfmeta.verify(path, only="/cube", log=log)
    assert len(adfmeta.query(log, **overdue)) == 1
    adfmeta.verify(path, log=log)
    assert len(adfmeta.query(log, **overdue)) == 0


def test_convert_and_export_do_not_pass_over_a_broken_file(archive, tmp_path):
    os.truncate(archive / "a.h5", 1000)
    for command in ("convert", archive), ("export", archive, "--to"):
        done = run(*command, tmp_path / "out.nt")
        assert done.returncode == 1 and "a.h5" in done.stderr
        assert not (tmp_path / "out.nt").exists()


@pytest.mark.parametrize("old_is_described", [False, True])
@pytest.mark.parametrize("new_is_described", [False, True])
def test_diff_tells_moved_files_from_lost_and_added_ones(
    tmp_path, old_is_described, new_is_described
):
    (old := tmp_path / "old").mkdir()
    for name, number in {"kept.h5": 0, "twin-1.h5": 1, "twin-2.h5": 1, "was.h5": 2}.items():
        distinct_run(old / name, number)
    new = shutil.copytree(old, tmp_path / "new")
    (new / "was.h5").rename(new / "is.h5")
    (new / "twin-1.h5").rename(new / "twin.h5")
    (new / "twin-2.h5").unlink()
    distinct_run(new / "other.h5", 3)
    report = adfmeta.diff(
        adfmeta.describe(old, algorithm="md5") if old_is_described else old,
        adfmeta.describe(new, algorithm="md5") if new_is_described else new,
    )
    found = {os.path.basename(f.path): [one.kind for one in f.findings] for f in report.files}
    assert found == {
        "is.h5": ["moved"],
        "kept.h5": [],
        "other.h5": ["added"],
        "twin-2.h5": ["missing"],
        "twin.h5": ["moved"],
    }
    assert [f.expected for f in report.findings if f.kind == "moved"] == ["was.h5", "twin-1.h5"]


def test_an_engine_that_does_not_load_holds_up_no_other_file(archive, tmp_path):
    (plugin := tmp_path / "plugin" / "broken-1.dist-info").mkdir(parents=True)
    (plugin / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (plugin / "entry_points.txt").write_text("[adfmeta.engines]\nbroken = absent:Engine\n")
    options = {"env": {**os.environ, "PYTHONPATH": str(plugin.parent)}}
    assert run("describe", archive, "-o", tmp_path / "all.ttl", **options).returncode == 0
    assert run("verify", archive, "--against", tmp_path / "all.ttl", **options).returncode == 0
    done = run("verify", archive / "notes.h5", **options)
    assert done.returncode == 2 and "absent:Engine does not load" in done.stderr
