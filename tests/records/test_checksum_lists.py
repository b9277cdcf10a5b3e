"""Lists of sha256sum and its kin, against coreutils."""

import hashlib
import os
import shutil
import subprocess

import h5py
import pytest
from support import DATA, posix_only, run

import adfmeta
from adfmeta import AdfmetaError, Status, convert, describe, verify
from adfmeta._records.checksum_lists import is_checksum_list, listed_trees

needs_coreutils = pytest.mark.skipif(not shutil.which("b2sum"), reason="coreutils is absent")

ODD_NAMES = ["plain", "sub/Größe 1", " a", "*b", "c\\d", "e\nf", "g\rh", "i) = 00", "#j", "k "]
EMPTY = hashlib.sha256().hexdigest()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data" / "sub").mkdir(parents=True)
    for name in ODD_NAMES:
        (tmp_path / "data" / name).write_bytes(name.encode())
    return tmp_path / "data"


def listed(tmp_path, content, name="list.txt"):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    assert is_checksum_list(path)
    return {tree.name: (tree.algorithm, tree.digest.hex()) for tree in listed_trees(path)}


def output_of(command, folder, names=ODD_NAMES):
    arguments = [*command.split(), *names]
    return subprocess.run(arguments, cwd=folder, capture_output=True, check=True).stdout


@posix_only
@needs_coreutils
@pytest.mark.parametrize("options", ["", "--binary", "--tag", "--zero", "--tag --zero"])
@pytest.mark.parametrize("tool", ["md5", "sha1", "sha224", "sha256", "sha384", "sha512", "b2"])
def test_what_coreutils_writes(tmp_path, folder, tool, options):
    algorithm = "blake2b" if tool == "b2" else tool
    text = output_of(f"{tool}sum {options}", folder)
    assert listed(tmp_path, text, "B2SUMS" if tool == "b2" else "list.txt") == {
        name: (algorithm, hashlib.new(algorithm, name.encode()).hexdigest()) for name in ODD_NAMES
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "line", ["{} *.\\sub\\Größe", "{} sub/Größe", "{}\tsub//Größe", "SHA2-256(sub\\Größe)= {}"]
)
def test_as_windows_and_other_tools_save_them(tmp_path, encoding, line):
    text = f"; made by a tool\r\n\r\n{line.format(EMPTY.upper())}\r\n"
    assert listed(tmp_path, text.encode(encoding)) == {"sub/Größe": ("sha256", EMPTY)}


@pytest.mark.filterwarnings("ignore:.*several algorithms")
def test_other_forms(tmp_path):
    expected = {"run.h5": ("sha256", EMPTY)}
    for text in EMPTY, f"{EMPTY}  -\n":
        assert listed(tmp_path, text, "run.h5.sha256") == expected
    both = f"MD5 (run.h5) = {hashlib.md5().hexdigest()}\nSHA256 (run.h5) = {EMPTY}\n"
    assert listed(tmp_path, both) == expected
    signed = (
        f"-----BEGIN PGP SIGNED MESSAGE-----\nHash: SHA256\n\n{EMPTY}  run.h5\n"
        "-----BEGIN PGP SIGNATURE-----\n\nabcd\n-----END PGP SIGNATURE-----\n"
    )
    assert listed(tmp_path, signed) == expected


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{EMPTY}  ../secret", "leads outside"),
        (f"{EMPTY}  sub/../../secret", "leads outside"),
        (f"{EMPTY}  ..\\secret", "leads outside"),
        (f"\\{EMPTY}  ..\\\\secret", "leads outside"),
        (f"{EMPTY}  /secret", "mixes absolute"),
        (f"{EMPTY}  C:\\secret", "mixes absolute"),
        (f"{'0' * 64}  ./a", "listed before"),
        (f"{EMPTY[1:]}  b", "63 digits"),
        (f"\\{EMPTY}  b\\t", "unknown escape"),
        (f"MD5 (b) = {EMPTY}", "no digest of MD5"),
        (EMPTY, "names no file"),
        ("sha256sum: sub: Is a directory", "neither"),
    ],
)
def test_no_line_is_passed_over(tmp_path, line, message):
    with pytest.raises(AdfmetaError, match=f"list.txt, line 2: .*{message}"):
        listed(tmp_path, f"{EMPTY}  a\n{line}\n")


def test_graphs_and_data_are_no_lists():
    files = [path for path in (DATA / "v1").rglob("*") if path.suffix != ".head"]
    assert files and not any(map(is_checksum_list, files))


@pytest.fixture
def archive(folder):
    with h5py.File(folder / "run.h5", "w") as file:
        file["x"] = [1, 2, 3]
    return folder


def faults(report, folder):
    return {
        os.path.relpath(file.path, folder): file.findings[0].kind
        for file in report.files
        if file.status is not Status.INTACT
    }


@posix_only
@needs_coreutils
@pytest.mark.slow
@pytest.mark.parametrize("command", ["md5sum", "sha224sum --tag", "b2sum"])
def test_a_folder_against_a_list(tmp_path, archive, command):
    (sums := tmp_path / "list.txt").write_bytes(output_of(command, archive, [*ODD_NAMES, "run.h5"]))
    assert faults(verify(archive, against=sums), archive) == {}
    with h5py.File(archive / "run.h5", "r+") as file:
        file["x"][0] = 7
    (archive / "plain").unlink()
    (archive / "new").touch()
    found = faults(verify(archive, against=sums), archive)
    assert found == {"run.h5": "value", "plain": "missing", "new": "added"}


@posix_only
@pytest.mark.slow
def test_absolute_paths_and_links_open_nothing_outside(tmp_path):
    (data := tmp_path / "data").mkdir()
    (data / "a").touch()
    (tmp_path / "secret").touch()
    (data / "link").symlink_to(tmp_path / "secret")
    (sums := tmp_path / "list.txt").write_text(f"{EMPTY}  {data}/a\n{EMPTY}  {tmp_path}/secret\n")
    assert [(f.path, f.status) for f in verify(data, against=sums).files] == [
        (str(data / "a"), Status.INTACT)
    ]
    sums.write_text(f"{EMPTY}  a\n{EMPTY}  link\n")
    assert list(faults(verify(data, against=sums), data)) == ["link"]


@posix_only
def test_the_output_of_hash_is_no_false_alarm(tmp_path, archive):
    path, sums = archive / "run.h5", tmp_path / "list.sha256"
    sums.write_text(f"{adfmeta.hash(path)}  run.h5\n")
    assert verify(path, against=sums).status is Status.INTACT
    assert verify(path, against=sums, exact=True).status is Status.UNVERIFIABLE
    with h5py.File(path, "r+") as file:
        file["x"][0] = 7
    assert verify(path, against=sums).status is Status.DAMAGED


@posix_only
@needs_coreutils
@pytest.mark.slow
def test_sha256sum_accepts_a_converted_description(tmp_path, archive):
    (archive / "-").touch()
    (archive / "link").symlink_to("plain")
    describe(archive, output=tmp_path / "archive.hdt", algorithm="md5")
    with pytest.warns(UserWarning, match="leaves out 1 symbolic link"):
        convert(tmp_path / "archive.hdt", tmp_path / "archive.sha256")
    checked = output_of("sha256sum --check --strict", archive, ["../archive.sha256"])
    assert checked.count(b": OK\n") == len(ODD_NAMES) + 2
    assert verify(archive, against=tmp_path / "archive.sha256").status is Status.INTACT


def test_no_list_is_made_of_what_lacks_the_sums_or_was_edited(tmp_path):
    with pytest.raises(AdfmetaError, match=r"no SHA-256 of the bytes.*describe it again"):
        convert(DATA / "v1" / "description.hdt", tmp_path / "a.sha256")
    (tmp_path / "a").touch()
    describe(tmp_path / "a", output=(graph := tmp_path / "a.nt"))
    with pytest.raises(AdfmetaError, match="no list of md5"):
        convert(graph, tmp_path / "a.md5")
    graph.write_text(graph.read_text("utf-8").replace(EMPTY, "0" * 64), "utf-8")
    with pytest.raises(AdfmetaError):
        convert(graph, tmp_path / "a.sha256")
    assert not (tmp_path / "a.sha256").exists()


@pytest.mark.slow
def test_a_list_from_a_pipe(tmp_path):
    (tmp_path / "a").touch()
    for digest, code in (EMPTY, 0), ("0" * 64, 3):
        done = run("verify", tmp_path, "--against", "-", input=f"{digest}  a\n")
        assert done.returncode == code


@pytest.mark.parametrize("frame", ["SIGNATURE-----", "SIGNED MESSAGE-----\nHash: SHA256"])
def test_a_frame_without_its_end_swallows_no_entry(tmp_path, frame):
    text = f"{EMPTY}  a\n-----BEGIN PGP {frame}\n{EMPTY}  b\nSHA256 (c) = {EMPTY}\n"
    assert list(listed(tmp_path, text)) == ["a", "b", "c"]


def test_a_digest_that_is_not_checked_is_named(tmp_path):
    with pytest.warns(UserWarning, match="several algorithms for 1 file"):
        assert listed(tmp_path, f"{'0' * 32}  a\n{EMPTY}  a\n") == {"a": ("sha256", EMPTY)}
