"""The calls of OpenSSH's `ssh-keygen -Y`. All paths but the key's are in a private folder."""

import os
import re
import shutil
import subprocess
import sys
from base64 import b64decode, b64encode
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status
from adfmeta._types import StrPath

NAMESPACE = "adfmeta"
_PROGRAM_NAMES = ("ssh-keygen", "ssh-keygen.exe")
_KEY_OFFSET = 10  # in a signature: after "SSHSIG" and the version


class Expired(FileProblem):
    """The signer is allowed, but its key or certificate is no longer valid."""


def sign(file: Path, key: StrPath) -> bytes:
    """The signature. The user is asked for a passphrase, a PIN or a touch, as the key needs."""
    command = [_program(), "-Y", "sign", "-n", NAMESPACE, "-f", os.path.abspath(key), str(file)]
    said = []
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        for line in (raw.decode(errors="replace").strip() for raw in process.stderr or ()):
            if "user presence" in line.lower():
                print(line, file=sys.stderr, flush=True)
            elif not line.startswith("Signing "):
                said.append(line)
    if process.returncode:
        raise AdfmetaError(
            f"ssh-keygen could not sign with {os.fspath(key)}: {'; '.join(said)[:500]}",
            "Name a private key, or the public key of one that ssh-agent holds.",
        )
    return Path(f"{file}.sig").read_bytes()


def matches(file: Path, signature: Path) -> bool:
    """Whether `signature` is on these bytes, whoever made it. Raises if that cannot be told."""
    done = _run(["-Y", "check-novalidate", "-n", NAMESPACE, "-s", signature], stdin=file)
    if done.returncode == 0:
        return True
    said = _complaint(done)
    if "namespace" in said:
        raise unverifiable(
            f"it was made for another namespace than {NAMESPACE}. Use `adfmeta sign`"
        )
    if "unsupported" not in said and re.search("verification failed|parse|invalid format", said):
        return False
    raise unverifiable(f"ssh-keygen, which must be OpenSSH 8.2 or later, says: {said}")


def signer(
    file: Path, signature: Path, allowed: bytes, revoked: bytes, when: datetime | None = None
) -> str:
    """Who made a signature that `matches`. Raises unless they were `allowed` to, now or `when`.

    `allowed` and `revoked` are the contents of ssh-keygen's files of those names.
    """
    signers, revocations = signature.with_name("signers"), signature.with_name("revoked")
    signers.write_bytes(allowed)
    revocations.write_bytes(revoked)
    checking: list[str | Path] = ["-Y", "verify", "-n", NAMESPACE, "-s", signature, "-f", signers]
    checking += [f"-Overify-time={when.astimezone():%Y%m%d%H%M%S}"] if when else []
    reasons = ""
    for principal in dict.fromkeys(_principals(signature, allowed)):
        as_principal = [*checking, "-I", os.fsdecode(principal)]
        done = _run(as_principal, stdin=file)
        if done.returncode:
            reasons += f"{_complaint(done)}; "
        elif revoked and _run([*as_principal, "-r", revocations], stdin=file).returncode:
            raise unverifiable("its signer's key is revoked, so it vouches for nothing")
        else:
            return principal.decode(errors="surrogateescape")
    if "invalid: expired" in reasons:
        raise Expired(unverifiable("its signer's certificate has expired").finding)
    if known := re.search("key has expired[^;]*", reasons):
        raise Expired(unverifiable(f"its signer's {known[0]}").finding)
    if known := re.search("(key is not (yet valid|permitted)|Certificate invalid)[^;]*", reasons):
        raise unverifiable(f"its signer's {known[0].replace('Certificate', 'certificate is')}")
    raise unverifiable(
        "its key is not among the allowed signers, which need a line such as "
        "`name@example.org ssh-ed25519 AAAA...` for each"
    )


def unverifiable(message: str) -> FileProblem:
    """The error for a signature that is neither trusted nor known to be wrong."""
    return FileProblem(Finding(FindingKind.SIGNATURE, "/", message, status=Status.UNVERIFIABLE))


def _principals(signature: Path, allowed: bytes) -> Iterator[bytes]:
    """The names that may be the signer's. ssh-keygen then checks each.

    Its own find-principals crashes in OpenSSH 8.7, and stops at the first line with the key.
    """
    key = _first_string(b64decode(signature.read_bytes().split(b"-----")[2])[_KEY_OFFSET:])
    kind, text = _first_string(key), b64encode(key)
    if b"-cert-" in kind:
        certificate = signature.with_name("certificate")
        certificate.write_bytes(b"%s %s\n" % (kind, text))
        shown = _run(["-L", "-f", certificate]).stdout.partition(b"Principals:")[2]
        yield from filter(None, map(bytes.strip, shown.partition(b"Critical Opt")[0].splitlines()))
    for line in allowed.splitlines():
        if text in line.split() and (names := re.match(rb'"([^"]*)"|([^#]\S*)', line)):
            yield from (n for n in (names[1] or names[2] or b"").split(b",") if n[:1] not in b"!")


def _first_string(data: bytes) -> bytes:
    return data[4 : 4 + int.from_bytes(data[:4])]


def _program() -> str:
    # On Windows a bare name is first looked up in the working folder, which may be the data's.
    folders = filter(os.path.isabs, os.get_exec_path())
    programs = (shutil.which(os.path.join(f, name)) for f in folders for name in _PROGRAM_NAMES)
    if program := next(filter(None, programs), None):
        return program
    raise unverifiable("ssh-keygen was not found. Install OpenSSH's client, 8.2 or later")


def _run(
    arguments: list[str | Path], stdin: StrPath = os.devnull
) -> subprocess.CompletedProcess[bytes]:
    command = [_program(), *arguments]
    try:
        with open(stdin, "rb") as data:
            return subprocess.run(command, stdin=data, capture_output=True, check=False)
    except OSError as error:
        raise unverifiable(f"cannot run {command[0]}: {error.strerror}") from error


def _complaint(done: subprocess.CompletedProcess[bytes]) -> str:
    said = "; ".join(map(str.strip, done.stderr.decode(errors="replace").splitlines()))
    return said[:500] or f"it ended with code {done.returncode}"
