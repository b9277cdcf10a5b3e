"""Lists as people are sent them, written by the programs that write them where these are here."""

import base64
import hashlib
import json
import shutil
import subprocess

import pytest
from support import posix_only

from adfmeta import AdfmetaError, Status, verify
from adfmeta._records.checksum_lists import ChecksumList, is_checksum_list
from adfmeta._session import Session, within
from adfmeta._workers.pool import WorkerPool

FILES = {"a 1,2.csv": b"one\n", "sub/Größe": b"two\n"}
SHA256 = {name: hashlib.sha256(data).hexdigest() for name, data in FILES.items()}


@pytest.fixture(scope="module", autouse=True)
def shared_workers():
    """Starting them takes most of the time."""
    pool = WorkerPool()
    with within(Session(pool)):
        yield
    pool.dismiss()


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data" / "sub").mkdir(parents=True)
    for name, data in FILES.items():
        (tmp_path / "data" / name).write_bytes(data)
    return tmp_path / "data"


def written(command, folder, name="list.txt"):
    if not shutil.which(program := command.split()[0]):
        pytest.skip(f"{program} is absent")
    with open(folder.parent / name, "wb") as output:
        subprocess.run([*command.split(), *FILES], cwd=folder, stdout=output, check=True)
    return folder.parent / name


def statuses(folder, sums):
    return [file.status for file in verify(folder, against=sums, jobs=1).files]


def assert_tells_damage(folder, sums):
    assert statuses(folder, sums) == [Status.INTACT] * 2
    (folder / "a 1,2.csv").write_bytes(b"One\n")
    assert statuses(folder, sums) == [Status.DAMAGED, Status.INTACT]


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "rhash --sfv",
        "rhash --md4",
        "rhash --ripemd160",
        "rhash --sha3-512 --bsd",
        "hashdeep -l",
        "hashdeep -l -c whirlpool,sha1",
        "openssl dgst -sha512-256",
        "openssl dgst -sha512-256 -r",
        "openssl dgst -sha3-256 -r",
        "openssl dgst -blake2s256 -r",
        "b2sum -l 256",
        "b2sum -l 256 --tag",
    ],
)
def test_what_other_programs_write(folder, command):
    assert_tells_damage(folder, written(command, folder))


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize(("options", "name"), [("--bsd", "list.txt"), ("", "whirlpool-sums.txt")])
def test_an_algorithm_that_we_lack(folder, options, name):
    sums = written(f"rhash --whirlpool {options}", folder, name)
    assert statuses(folder, sums) == [Status.UNVERIFIABLE] * 2


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("SHA3-256SUMS", "sha3_256"),
        ("data.sha3", "sha3_256"),
        ("checksums_sha512-256.txt", "sha512_256"),
        ("blake2b.sums", "blake2b_256"),
        ("md5-and-more.txt", "sha256"),
    ],
)
def test_the_name_tells_the_algorithm(name, algorithm):
    assert list(ChecksumList(name, content=b"0" * 64 + b"  a").digests["a"]) == [algorithm]


def certutil(name, digest):
    done = "CertUtil: -hashfile command completed successfully."
    return f"SHA256 hash of {name}:\n{digest}\n{done}"


def in_base64(digest):
    return base64.b64encode(bytes.fromhex(digest)).decode()


# No program for these runs here, so each is spelled out: a head, and a function for each file.
SPELLED = {
    "certutil": ("", certutil),
    "old certutil": ("", lambda n, d: certutil(f"file {n}", bytes.fromhex(d).hex(" "))),
    "powershell": (
        '#TYPE Microsoft.Powershell.Utility.FileHash\n"Algorithm","Hash","Path"\n',
        lambda n, d: f'"SHA256","{d.upper()}","{n}"',
    ),
    "saved by excel": ("Path;Algorithm;Hash\n", lambda n, d: f"{n};SHA256;{d.upper()}"),
    "edited": ("Algorithm, Hash, Path\n,,\n", lambda n, d: f'SHA256, {d}, "{n}"'),
    "cksum --base64": ("", lambda n, d: f"SHA256 ({n}) = {in_base64(d)}"),
    "cksum --base64 --untagged": ("", lambda n, d: f"{in_base64(d)}  {n}"),
}


def spelled(form):
    head, line = SPELLED[form]
    return head + "".join(line(n.replace("/", "\\"), d) + "\n" for n, d in SHA256.items())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("form", SPELLED)
def test_what_windows_and_cksum_write(tmp_path, form, encoding):
    (path := tmp_path / "list.csv").write_text(spelled(form), encoding, newline="\r\n")
    assert is_checksum_list(path)
    assert ChecksumList(path).digests == {
        name: {"sha256": bytes.fromhex(digest)} for name, digest in SHA256.items()
    }


@pytest.mark.parametrize("form", SPELLED)
def test_no_line_is_passed_over(form):
    with pytest.raises(AdfmetaError, match=r"line \d"):
        ChecksumList("list.txt", content=f"{spelled(form)}CertUtil: FAILED\n".encode())


def ocfl_inventory(folder):
    (folder / "v1").mkdir()
    for name in "a 1,2.csv", "sub":
        shutil.move(folder / name, folder / "v1" / name)
    manifest = {digest: [f"v1/{name}"] for name, digest in SHA256.items()}
    inventory = {"digestAlgorithm": "sha256", "head": "v1", "manifest": manifest}
    for place in folder, folder / "v1":
        (place / "inventory.json").write_text(json.dumps(inventory, indent=2))
        (place / "inventory.json.sha256").touch()
    (folder / "0=ocfl_object_1.1").write_text("ocfl_object_1.1\n")
    return folder / "inventory.json"


def test_an_ocfl_inventory_that_is_cut(folder):
    path = ocfl_inventory(folder)
    assert is_checksum_list(path) and len(ChecksumList(path).digests) == 2
    with pytest.raises(AdfmetaError, match="no whole OCFL inventory"):
        ChecksumList(path, content=path.read_bytes()[:-9])


@pytest.mark.slow
def test_an_ocfl_object(folder):
    inventory = ocfl_inventory(folder)
    assert statuses(folder, inventory) == [Status.INTACT] * 2
    (folder / "v1" / "a 1,2.csv").write_bytes(b"One\n")
    (folder / "v1" / "new").touch()
    assert statuses(folder, inventory) == [Status.DAMAGED, Status.DAMAGED, Status.INTACT]


@pytest.mark.slow
def test_a_guess_that_nothing_bears_out_is_no_damage(folder, tmp_path):
    text = "".join(f"{digest[::-1]}  {name}\n" for name, digest in SHA256.items())
    for name, status in ("list.txt", Status.UNVERIFIABLE), ("raw-sha256.txt", Status.DAMAGED):
        (tmp_path / name).write_text(text, "utf-8")
        assert statuses(folder, tmp_path / name) == [status] * 2


@pytest.mark.slow
@pytest.mark.parametrize("start", ["/home/sender/export/", "D:\\export\\", "\\\\nas\\share\\", "/"])
def test_the_absolute_paths_of_the_sender(folder, tmp_path, start):
    lines = [f"{d}  {start}{n.replace('/', start[-1])}\n" for n, d in SHA256.items()]
    (sums := tmp_path / "list.sha256").write_text(lines[1], "utf-8")
    assert statuses(folder, sums) == [Status.DAMAGED, Status.INTACT]  # the other was added
    sums.write_text("".join(lines), "utf-8")
    assert statuses(folder / "sub", sums) == statuses(folder / "a 1,2.csv", sums) == [Status.INTACT]
    assert_tells_damage(folder, sums)
    (folder / "a 1,2.csv").unlink()
    assert [finding.kind for finding in verify(folder, against=sums).findings] == ["missing"]
