import json
import os
import re
import shutil
import subprocess
import sys

import h5py
import pytest
from reference import Reference
from samples import changing, write_run
from support import ADFMETA, WINDOWS, on_a_terminal, posix_only, run

ABSENT = "cannot read absent.h5" if WINDOWS else "No such file"  # Windows has its own words

pytestmark = pytest.mark.slow  # each test starts the command


@pytest.fixture(scope="module")
def described(tmp_path_factory):
    folder = tmp_path_factory.mktemp("described")
    write_run(folder / "run.h5")
    done = run("describe", "run.h5", "-o", "run.ttl", "--block-shape", "2,4,5", cwd=folder)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    with changing(shutil.copy(folder / "run.h5", folder / "bad.h5")) as file:
        file["cube"][3, 0, 0] = -1
    return folder


@pytest.fixture
def here(described, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(described, tmp_path / "here"))
    return tmp_path / "here"


def test_the_demo_does_the_main_job(tmp_path):
    done = run("demo", cwd=tmp_path)
    assert done.returncode == 0 and list(tmp_path.iterdir()) == []
    assert (
        "/detector/absorbance: block [2048:3072,0:256]" in done.stdout and "'vial'" in done.stdout
    )
    (tmp_path / "run.h5").write_text("mine")
    assert run("demo", tmp_path).returncode == 2 and (tmp_path / "run.h5").read_text() == "mine"


@posix_only
def test_hash_prints_as_sha256sum_does(here):
    odd = shutil.copy("run.h5", os.fsdecode(b"a\nb\xff.h5"))
    digest = Reference("sha1").of("run.h5").encode()
    done = run("hash", "-a", "SHA-1", "run.h5", odd, text=False)
    assert done.stdout == digest + b"  run.h5\n\\" + digest + b"  a\\nb\xff.h5\n"


def test_json_and_exit_codes(here):
    done = run("verify", "bad.h5", "--against", "run.ttl", "--json")
    answer = json.loads(done.stdout)
    assert (done.returncode, answer["status"], answer["files"][0]["path"]) == (
        1,
        "damaged",
        "bad.h5",
    )
    (finding,) = answer["files"][0]["findings"]
    assert (finding["kind"], finding["path"]) == ("block", "/cube")
    assert finding["region"] == [[2, 4], [0, 4], [0, 5]]
    with h5py.File("run.h5") as good, h5py.File("bad.h5") as bad:
        tables = [Reference(block=(2, 4, 5)).table(file["cube"]) for file in (good, bad)]
    assert [finding["expected"], finding["actual"]] == [t[1].tobytes().hex() for t in tables]


@pytest.mark.parametrize(
    ("arguments", "statuses", "code"),
    [
        ("run.h5 --against run.ttl", ["intact"], 0),
        ("run.h5 absent.h5 bad.h5 --against run.ttl", ["intact", "error", "damaged"], 1),
        ("run.h5 run.ttl", ["unverifiable", "error"], 2),
        ("run.h5", ["unverifiable"], 3),
        ("run.h5 --against absent.ttl", ["error"], 2),
        ("run.h5 --against bad.h5", ["error"], 2),
        ("bad.h5 --against run.ttl --only /g --only /cube[:2]", ["intact"], 0),
    ],
)
def test_each_file_gets_its_result(here, arguments, statuses, code):
    done = run("verify", *arguments.split(), "--json")
    assert [file["status"] for file in json.loads(done.stdout)["files"]] == statuses
    assert done.returncode == code


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("hash absent.h5", ABSENT),
        ("hash run.ttl", "no signature"),
        ("hash run.h5 -a crc32", "sha256"),
        ("hash run.h5 --block-shape 0,1", "block shape"),
        ("hash run.h5 --jobs 0", "1 or more"),
        ("hash run.h5 --wrong", "--wrong"),
        ("describe absent.h5 -o run.ttl", ABSENT),
        ("describe run.h5 -o run.h5", "also an input"),
        ("describe run.h5 -o bad.h5", "bad.h5"),
        ("describe run.h5 -o no/folder.ttl", "cannot write"),
        ("verify run.h5 --html bad.h5", "bad.h5"),
        ("verify run.h5 --log bad.h5", "bad.h5"),
        ("validate run.h5", "describe"),
        ("seal run.ttl", "no HDF5"),
        ("diff run.h5 absent.h5", "absent.h5"),
    ],
)
def test_a_wrong_call_names_its_cause_and_harms_nothing(here, arguments, cause):
    before = {path: path.read_bytes() for path in here.iterdir()}
    done = run(*arguments.split())
    assert done.returncode == 2 and cause in done.stderr + done.stdout
    assert {path: path.read_bytes() for path in here.iterdir()} == before


@pytest.mark.parametrize("name", ["x.nt", "x.nq.gz", "x.trig", "x.jsonld", "x.rdf", "x.hdt"])
def test_every_format_serves_as_a_description(here, name):
    assert run("describe", "run.h5", "-o", name, "--block-shape", "2,4,5").returncode == 0
    assert run("verify", "bad.h5", "--against", name).returncode == 1
    assert run("diff", name, "run.ttl").returncode == 0


def test_pipes(here):
    turtle = run("describe", "run.h5").stdout
    done = run("verify", "run.h5", "--against", "-", input=turtle)
    assert done.returncode == 0 and done.stdout.count("\n") == 1 and "\x1b" not in done.stdout
    with subprocess.Popen([ADFMETA, "hash", "run.h5"], stdout=-1, stderr=-1) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)


@posix_only
@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("hash run.h5 >&-", 2, "cannot write the output"),
        ("describe run.h5 >/dev/full", 2, "No space left"),
        ("verify run.h5 --against run.ttl --json >/dev/full", 2, "cannot write the output"),
        ("verify run.h5 --against run.ttl 2>&- <&-", 0, ""),
        ("hash absent.h5 2>/dev/full", 2, ""),
        ("verify bad.h5 --against run.ttl --html /dev/full", 1, "cannot write /dev/full"),
    ],
)
def test_closed_and_full_streams(here, line, code, said):
    done = subprocess.run(f'"{ADFMETA}" {line}', shell=True, capture_output=True, text=True)
    assert done.returncode == code and said in done.stderr
    assert "Error" not in done.stderr


def test_debugging_shows_the_traceback(here):
    command = [ADFMETA, "verify", "run.h5", "--against", "absent.ttl"]
    environment = {**os.environ, "ADFMETA_DEBUG": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2 and "Traceback" in done.stderr
    assert done.stderr.splitlines()[-1].startswith("adfmeta: ")


def test_a_wrong_option_value_still_gives_json(here):
    assert json.loads(run("seal", "run.h5", "-a", "crc", "--json").stdout)["status"] == "error"


def test_colour_only_on_a_terminal_and_names_stay_text(here):
    with changing("bad.h5") as file:
        file["\x1b[2J\nname"] = 1
    arguments = "verify", "bad.h5", "--against", "run.ttl"
    shown, _ = on_a_terminal(*arguments)
    assert "\x1b[1;31mdamaged" in shown and r"/\x1b[2J\nname" in shown and "\x1b[2J" not in shown
    assert "\x1b[1;31m" not in on_a_terminal(*arguments, NO_COLOR="1")[0]


def imported_by(*arguments):
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    return set(re.findall(r"\| +(\w+)", run(*arguments, env=environment).stderr))


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "typer" in modules and not modules & {"h5py", "numpy", "rdflib", "pyoxigraph"}


def test_unchanged_bytes_need_no_large_library_in_any_process(here, monkeypatch):
    monkeypatch.setenv("ADFMETA_DEBUG", "1")  # which shows what the workers import, too
    modules = imported_by("verify", "run.h5", "--against", "run.ttl", "--jobs", "2")
    assert "blake3" in modules and not modules & {"h5py", "numpy", "rdflib", "pydantic", "rich"}
    assert "h5py" in imported_by("verify", "run.h5", "--against", "run.ttl", "--deep")


def test_hash_imports_no_rdf_library(here):
    program = "import adfmeta, sys; adfmeta.hash('run.h5'); print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "h5py" in modules and not modules & {"rdflib", "pyoxigraph", "hdf5plugin"}


def test_a_killed_seal_is_named_by_readers_and_recovered_by_seal(here):
    program = """
import os, adfmeta
size, sync = os.path.getsize("run.h5"), os.fsync
def die_once_the_file_has_changed(descriptor):
    sync(descriptor)
    if open("run.h5", "rb").read(size) != open("before", "rb").read():
        os.kill(os.getpid(), 9)
os.fsync = os.fdatasync = die_once_the_file_has_changed
adfmeta.seal("run.h5")
"""
    shutil.copy("run.h5", "before")
    assert subprocess.run([sys.executable, "-c", program]).returncode in (9, -9)
    for command in "hash", "verify", "describe":
        done = run(command, "run.h5")
        assert done.returncode == 3 and "adfmeta seal" in done.stdout + done.stderr
    done = run("seal", "run.h5")
    assert done.returncode == 0 and "rolled back" in done.stderr
    assert run("verify", "run.h5").returncode == run("diff", "run.h5", "before").returncode == 0
    assert not list(here.glob("*journal"))


def test_a_fresh_digest_says_that_the_seal_no_longer_matches(here):
    assert run("seal", "run.h5").returncode == 0
    for options in [], ["-a", "md5"], ["--block-shape", "1,1,1"]:
        assert run("hash", "run.h5", *options).stderr == ""
    with changing("run.h5") as file:
        file["cube"][3, 0, 0] = -1
    for command in "hash", "describe":
        done = run(command, "run.h5")
        assert done.returncode == 0 and "no longer matches its seal" in done.stderr
