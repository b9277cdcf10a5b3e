"""With the real ssh-keygen, and keys that are made here."""

import hashlib
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from graph.history.entries import change, kinds, write
from support import ADFMETA, posix_only, run

from adfmeta import (
    AdfmetaError,
    DamagedError,
    Status,
    describe,
    edit,
    query,
    seal,
    sign,
    verify,
)
from adfmeta._records.signatures import check, ssh
from adfmeta._records.signatures.signature_file import Signers

pytestmark = pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs ssh-keygen")

QA = "qa@example.org"


def ssh_keygen(*arguments, **options):
    return subprocess.run(["ssh-keygen", *map(str, arguments)], capture_output=True, **options)


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, kind in ("ed25519", "ed25519"), ("rsa", "rsa"), ("stranger", "ed25519"):
        ssh_keygen("-q", "-t", kind, "-b", "2048", "-N", "", "-f", folder / name, check=True)
    return folder


@pytest.fixture
def key(keys):
    return keys / "ed25519"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, keys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    Path("signers").write_text("".join(line(keys / name) for name in ("rsa", "ed25519")))
    describe(write("run.h5", x=[1, 2, 3]), output="run.ttl")


def line(key, who=QA, options=""):
    return f"{who} {options} {Path(f'{key}.pub').read_text()}"


def checked(against="run.ttl", path="run.h5", **options):
    return verify(path, against=against, signers="signers", jobs=1, **options)


def stock_accepts(path):
    options = ["-f", "signers", "-I", QA, "-n", "adfmeta", "-s", f"{path}.sig"]
    return ssh_keygen("-Y", "verify", *options, input=Path(path).read_bytes()).returncode == 0


def checksum_list(algorithm):
    digest = hashlib.new(algorithm, Path("run.h5").read_bytes()).hexdigest()
    Path(name := f"SUMS.{algorithm}").write_text(f"{digest}  run.h5\n")
    return name


def history():
    seal("run.h5", log="audit.ttl")
    return "audit.ttl"


def hdt():
    describe("run.h5", output="run.hdt")
    return "run.hdt"


RECORDS = {
    "description": lambda: "run.ttl",
    "hdt": hdt,
    "list": lambda: checksum_list("sha256"),
    "history": history,
}


@pytest.mark.parametrize("kind", ["ed25519", "rsa"])
@pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
@pytest.mark.slow
def test_a_signed_record_verifies_here_and_with_stock_ssh_keygen(keys, kind, record):
    path = record()
    before = Path(path).read_bytes()
    assert sign(path, key=keys / kind)
    assert stock_accepts(path) and Path(path).read_bytes() == before
    [report] = checked(path).files
    assert (report.status, report.signer) == (Status.INTACT, QA)
    assert verify(path, signers="signers").files[0].signer == QA
    change("run.h5")
    assert checked(path).status is Status.DAMAGED


def test_text_json_html_and_the_log_name_the_signer(key):
    sign("run.ttl", key=key)
    report = checked(log="audit.ttl")
    report.write_html("page.html")
    assert QA in repr(report) and QA in Path("page.html").read_text("utf-8")
    assert report.to_dict()["files"][0]["signer"] == QA
    assert list(query("audit.ttl", text="SELECT ?who { [] adfmeta:signer ?who }")) == [(QA,)]


def test_a_forged_description_with_the_old_signature_is_damaged(key):
    sign("run.ttl", key=key)
    change("run.h5")
    describe("run.h5", output="run.ttl")
    report = checked()
    assert (report.status, kinds(report), report.files[0].signer) == (
        "damaged",
        ["signature"],
        None,
    )


def test_the_bytes_that_were_checked_are_the_ones_that_are_used(key, monkeypatch):
    sign("run.ttl", key=key)
    change("run.h5")
    describe("run.h5", output="forged.ttl")
    signer = ssh.signer
    monkeypatch.setattr(
        ssh, "signer", lambda *all: (signer(*all), shutil.copy("forged.ttl", "run.ttl"))[0]
    )
    report = checked()
    assert report.status is Status.DAMAGED and "signature" not in kinds(report)


def test_only_a_history_may_grow(key):
    sign("run.ttl", key=key)
    size = os.path.getsize("run.ttl")
    with open("run.ttl", "ab") as text, open("run.ttl.sig", "ab") as signature:
        text.write(b"# more\n")
        signature.write(b"adfmeta: signed up to entry 1, the first %d bytes\n" % size)
    assert checked().status is Status.DAMAGED


@pytest.mark.slow
def test_every_flipped_bit_of_a_signed_description_is_damage(key):
    Path("one").mkdir()
    Path("one/a").write_text("1")
    describe("one", output="small.nt.gz")
    sign("small.nt.gz", key=key)
    assert checked("small.nt.gz", "one")
    whole = Path("small.nt.gz").read_bytes()
    for bit in range(8 * len(whole)):
        flipped = bytearray(whole)
        flipped[bit // 8] ^= 1 << bit % 8
        Path("small.nt.gz").write_bytes(flipped)
        report = checked("small.nt.gz", "one")
        assert (report.status, kinds(report)) == (Status.DAMAGED, ["signature"]), bit


@pytest.mark.slow
def test_a_changed_signature_is_never_trusted(key):
    sign("run.ttl", key=key)
    whole = Path("run.ttl.sig").read_bytes()
    for place in range(0, whole.rindex(b"\n-----END") - 4, 3):
        changed = bytearray(whole)
        changed[place] ^= 1 << place % 5
        Path("run.ttl.sig").write_bytes(changed)
        assert not checked() or stock_accepts("run.ttl"), place
    Path("run.ttl.sig").write_bytes(b"")
    assert checked().status is Status.DAMAGED


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ('valid-before="20200101"', "has expired"),
        ('valid-after="29990101"', "not yet valid"),
        ('namespaces="git"', "not permitted"),
    ],
)
@pytest.mark.slow
def test_a_signer_who_is_not_allowed_today_is_unverifiable(key, options, cause):
    sign("run.ttl", key=key)
    Path("signers").write_text(line(key, options=options))
    [finding] = checked().findings
    assert finding.status is Status.UNVERIFIABLE and cause in finding.message
    Path("signers").write_text(line(key, "old@example.org", options) + line(key))
    assert checked().files[0].signer == QA


def dated(year):
    text = Path("run.ttl").read_text()
    Path("run.ttl").write_text(re.sub(r'"\d{4}(-\d\d-\d\dT)', rf'"{year}\1', text))


def stock_sign(key, path="run.ttl"):
    Path(f"{path}.sig").unlink(missing_ok=True)
    ssh_keygen("-Y", "sign", "-n", "adfmeta", "-f", key, path, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("what", ["key", "certificate"])
def test_a_retired_key_vouches_for_what_is_dated_before(keys, key, what):
    Path("signers").write_text(line(key, options='valid-before="20210101"'))
    if what == "certificate":
        Path("signers").write_text(line(keys / "rsa", "*@example.org", "cert-authority"))
        shutil.copy(key, "own")
        shutil.copy(f"{key}.pub", "own.pub")
        validity = "-V", "20190101:20210101"
        ssh_keygen(
            "-s", keys / "rsa", "-I", "qa", "-n", f"x,{QA}", *validity, "own.pub", check=True
        )
        key = "own-cert.pub"
    for path in "run.ttl", checksum_list("sha256"):
        stock_sign(key, path)
        [finding] = checked(path).findings
        assert finding.status is Status.UNVERIFIABLE and f"{what} has expired" in finding.message
    dated(2020)
    stock_sign(key)
    assert checked().files[0].signer == QA
    assert "has expired since" in verify("run.ttl", signers="signers").files[0].notes[0]


@pytest.mark.slow
def test_a_revoked_key_vouches_for_nothing(keys, key):
    def report(revoked):
        return check.verify_signed("run.ttl", Signers("signers", revoked))

    dated(2020)
    stock_sign(key)
    ssh_keygen("-k", "-f", "krl", f"{key}.pub", check=True)
    Path("saved").write_text(f"# lost\n{Path(f'{key}.pub').read_text()}", "utf-16", newline="\r\n")
    for options in "", 'valid-before="20210101"':
        Path("signers").write_text(line(key, options=options))
        assert report(keys / "rsa.pub").signer == QA
        for revoked in "krl", "saved":
            [finding] = report(revoked).findings
            assert finding.status is Status.UNVERIFIABLE and "is revoked" in finding.message
    with pytest.raises(AdfmetaError, match="no list of revoked keys"):
        report("signers")


@posix_only
@pytest.mark.slow
def test_a_hardware_key_and_the_ssh_keygen_of_rhel_9(key, monkeypatch, capfd):
    """The stand-in asks for a touch, and fails in find-principals as 8.7 does."""
    os.mkdir("bin")
    Path("bin/ssh-keygen").write_text(
        '#!/bin/sh\n[ "$2" = find-principals ] && exit 139\n'
        '[ "$2" = sign ] && echo "Confirm user presence for key ED25519-SK" >&2\n'
        f'exec {shutil.which("ssh-keygen")} "$@"\n'
    )
    os.chmod("bin/ssh-keygen", 0o700)
    monkeypatch.setenv("PATH", os.path.abspath("bin"), os.pathsep)
    sign("run.ttl", key=key)
    assert "Confirm user presence" in capfd.readouterr().err
    assert checked().files[0].signer == QA


def test_no_signature_a_stranger_another_namespace_and_no_ssh_keygen(keys, key, monkeypatch):
    def cause():
        [finding] = checked().findings
        assert (finding.kind, finding.status) == ("signature", Status.UNVERIFIABLE)
        return finding.message

    assert "is not signed" in cause()
    ssh_keygen("-Y", "sign", "-n", "git", "-f", key, "run.ttl", check=True)
    assert "another namespace" in cause()
    sign("run.ttl", key=keys / "stranger")
    assert "not among the allowed signers" in cause()
    monkeypatch.setenv("PATH", "")
    assert "ssh-keygen was not found" in cause()
    with pytest.raises(AdfmetaError, match="ssh-keygen was not found"):
        sign("run.ttl", key=key)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_signers_and_signatures_as_windows_saves_them(key, encoding):
    sign("run.ttl", key=key)
    Path("signers").write_text(line(key, "jörg@example.org"), "utf-8")
    for path in Path("signers"), Path("run.ttl.sig"):
        path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert checked().files[0].signer == "jörg@example.org"


@pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)
@pytest.mark.slow
def test_a_signature_that_was_not_checked_gets_a_note(key, record):
    path = record()
    assert verify("run.h5", against=path).notes == []
    sign(path, key=key)
    report = verify("run.h5", against=path)
    assert report and report.files[0].signer is None
    assert "was not checked" in report.notes[0]


def test_a_signature_beside_its_description_is_no_added_file(key):
    describe(".", output="all.ttl", jobs=1)
    sign("all.ttl", key=key)
    assert checked("all.ttl", ".")


def weak_history():
    seal("run.h5", algorithm="md5", log="audit.ttl")
    return "audit.ttl"


@pytest.mark.parametrize(
    "record", [lambda: checksum_list("md5"), lambda: checksum_list("sha1"), weak_history]
)
def test_a_weak_digest_is_not_signed_and_never_decides(key, record):
    path = record()
    with pytest.raises(AdfmetaError, match=r"rests on (md5|sha1) alone"):
        sign(path, key=key)
    assert not os.path.exists(f"{path}.sig")
    ssh_keygen("-Y", "sign", "-n", "adfmeta", "-f", key, path, check=True)
    assert verify("run.h5", against=path)
    assert checked(path).status is Status.UNVERIFIABLE


@pytest.mark.parametrize("algorithm", ["md2", "md5", "sha1"])
@pytest.mark.slow
def test_beside_a_weak_digest_only_the_bytes_decide(key, algorithm):
    describe("run.h5", output="run.ttl", algorithm=algorithm)
    sign("run.ttl", key=key)
    assert checked()
    assert checked(only="/x").status is Status.UNVERIFIABLE
    seal("run.h5")  # the same content in other bytes
    assert verify("run.h5", against="run.ttl")
    assert checked().status is Status.UNVERIFIABLE


@pytest.mark.slow
def test_what_is_no_sound_record_is_not_signed(key):
    Path("edited.ttl").write_text(Path("run.ttl").read_text().replace('"/x"', '"/y"'))
    Path("other.ttl").write_text("<urn:x:a> <urn:x:b> <urn:x:c> .\n")
    Path("notes.txt").write_text("hello")
    Path("audit.ttl").write_bytes(Path(history()).read_bytes().replace(b"intact", b"error"))
    for name in "edited.ttl", "audit.ttl":
        with pytest.raises(DamagedError, match=f"^{name} was not signed: it does not validate"):
            sign(name, key=key)
    for name in "other.ttl", "notes.txt", "run.h5", ".":
        with pytest.raises(AdfmetaError, match="Sign a description, a checksum list or a history"):
            sign(name, key=key)
    with pytest.raises(AdfmetaError, match="only a local file"):
        sign("http://127.0.0.1/run.ttl", key=key)
    assert list(Path().glob("*.sig")) == []


def test_a_failure_keeps_the_signature_that_is_there(key):
    sign("run.ttl", key=key)
    with pytest.raises(AdfmetaError, match="could not sign with absent"):
        sign("run.ttl", key="absent")
    assert stock_accepts("run.ttl")
    Path("run.ttl.sig").write_text("-----BEGIN PGP SIGNATURE-----\n")
    with pytest.raises(AdfmetaError, match="is no SSH signature, so it is kept"):
        sign("run.ttl", key=key)


@pytest.mark.parametrize("by_stock_ssh_keygen", [False, True])
@pytest.mark.slow
def test_a_signed_history_may_grow_but_not_shrink(key, by_stock_ssh_keygen):
    log = Path(checked_twice())
    entries = len(log.read_bytes().split(b"\n\n"))
    if by_stock_ssh_keygen:
        ssh_keygen("-Y", "sign", "-n", "adfmeta", "-f", key, log, check=True)
    else:
        sign(log, key=key)
    assert checked(log, log=log) and checked(log, log=log)
    said = f"signed up to entry {entries}; entries {entries + 1} to {entries + 2} are not signed"
    assert (
        said in checked(log).notes[0] and said in verify(log, signers="signers").files[0].notes[0]
    )
    log.write_bytes(b"\n\n".join(log.read_bytes().split(b"\n\n")[: entries - 1]) + b"\n")
    assert verify(log)
    for _ in range(3):  # also once it has grown past its old length again
        for report in checked(log), verify(log, signers="signers"):
            assert (report.status, kinds(report)) == (Status.DAMAGED, ["signature"])
        with pytest.raises(DamagedError, match="no longer fits its last signature"):
            sign(log, key=key)
        verify("run.h5", log=log)


def checked_twice():
    log = history()
    verify("run.h5", log=log), verify("run.h5", log=log)
    return log


def test_a_cut_is_named_with_its_entry(key):
    log = Path(checked_twice())
    sign(log, key=key)
    *kept, _ = log.read_bytes().split(b"\n\n")
    log.write_bytes(b"\n\n".join(kept))
    [finding] = verify(log, signers="signers").findings
    assert f"up to entry {len(kept) + 1}, and is cut off after entry {len(kept)}" in finding.message


def test_unsigned_entries_do_not_say_what_a_file_should_be(key):
    sign(log := history(), key=key)
    with edit("run.h5", log=log) as file:
        file["x"][0] = 9
    seal(write("new.h5", x=[1]), log=log)
    assert verify("run.h5", "new.h5", against=log, jobs=1)
    assert [checked(log, name).status for name in ("run.h5", "new.h5")] == ["unverifiable"] * 2
    sign(log, key=key)
    assert checked(log) and checked(log, "new.h5")


def test_a_stock_signature_far_back_is_not_called_damage(key, monkeypatch):
    ssh_keygen("-Y", "sign", "-n", "adfmeta", "-f", key, history(), check=True)
    verify("run.h5", log="audit.ttl"), verify("run.h5", log="audit.ttl")
    monkeypatch.setattr(check, "_ENDS_TO_TRY", 2)
    assert checked("audit.ttl").status is Status.UNVERIFIABLE


@posix_only
@pytest.mark.slow
def test_the_commands_with_a_key_that_an_agent_holds(key):
    shutil.copy(f"{key}.pub", "agent.pub")
    script = f'ssh-add -q {key} && exec "$@"'
    signing = [
        "ssh-agent",
        "sh",
        "-c",
        script,
        "sh",
        ADFMETA,
        "sign",
        "run.ttl",
        "--key",
        "agent.pub",
    ]
    done = subprocess.run(signing, capture_output=True, text=True, timeout=120)
    assert done.stdout == "run.ttl: signed (a description of 1 file, in run.ttl.sig)\n", done.stderr
    done = run("verify", "run.h5", "--against", "run.ttl", "--signers", "signers", "--json")
    assert (done.returncode, json.loads(done.stdout)["files"][0]["signer"]) == (0, QA)
    assert run("sign", "run.h5", "--key", key).returncode == 2
