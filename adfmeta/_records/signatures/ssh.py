"""The calls of OpenSSH's `ssh-keygen -Y`. All paths but the key's are in a private folder."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status
from adfmeta._types import StrPath

NAMESPACE = "adfmeta"
_PROGRAM_NAMES = ("ssh-keygen", "ssh-keygen.exe")


def sign(file: Path, key: StrPath) -> bytes:
    """Standard input stays the user's, so that ssh-keygen can ask for a passphrase or a PIN."""
    done = _run(["sign", "-n", NAMESPACE, "-f", os.path.abspath(key), file], stdin=None)
    if done.returncode:
        raise AdfmetaError(
            f"ssh-keygen could not sign with {os.fspath(key)}: {_complaint(done)}",
            "Name a private key, or the public key of one that ssh-agent holds.",
        )
    return Path(f"{file}.sig").read_bytes()


def matches(file: Path, signature: Path) -> bool:
    """Whether `signature` is on these bytes, whoever made it. Raises if that cannot be told."""
    done = _run(["check-novalidate", "-n", NAMESPACE, "-s", signature], stdin=file)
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


def signer(file: Path, signature: Path, allowed_signers: bytes) -> str:
    """Who made a signature that `matches`. Raises unless `allowed_signers` permits it today."""
    allowed = signature.with_name("signers")
    lines = allowed_signers.splitlines()
    reasons = []
    while lines:
        allowed.write_bytes(b"\n".join([*lines, b""]))
        found = _run(["find-principals", "-f", allowed, "-s", signature])
        reasons.append(_complaint(found))
        principals = found.stdout.splitlines() if found.returncode == 0 else []
        for principal in principals:
            checking: list[str | Path] = ["verify", "-n", NAMESPACE, "-s", signature]
            done = _run([*checking, "-f", allowed, "-I", os.fsdecode(principal)], stdin=file)
            if done.returncode == 0 and not principal.startswith(b"!"):
                return principal.decode(errors="surrogateescape")
            reasons.append(_complaint(done))
        # ssh-keygen names only the first line with the key, and that may be for another namespace.
        starts = (line.lstrip(b'"').startswith(tuple(principals[:1])) for line in lines)
        lines = lines[next((n + 1 for n, is_it in enumerate(starts) if is_it), len(lines)) :]
    known = re.search(
        r"key (has expired|is not yet valid|is not permitted)[^;]*", "; ".join(reasons)
    )
    if known:
        raise unverifiable(f"its signer's {known[0]}")
    raise unverifiable(
        "its key is not among the allowed signers, which need a line such as "
        "`name@example.org ssh-ed25519 AAAA...` for each"
    )


def unverifiable(message: str) -> FileProblem:
    return FileProblem(Finding(FindingKind.SIGNATURE, "/", message, status=Status.UNVERIFIABLE))


def _run(
    arguments: list[str | Path], stdin: StrPath | None = os.devnull
) -> subprocess.CompletedProcess[bytes]:
    # On Windows a bare name is first looked up in the working folder, which may be the data's.
    folders = filter(os.path.isabs, os.get_exec_path())
    programs = (shutil.which(os.path.join(f, name)) for f in folders for name in _PROGRAM_NAMES)
    program = next(filter(None, programs), None)
    if program is None:
        raise unverifiable("ssh-keygen was not found. Install OpenSSH's client, 8.2 or later")
    command = [program, "-Y", *arguments]
    try:
        if stdin is None:
            return subprocess.run(command, capture_output=True, check=False)
        with open(stdin, "rb") as data:
            return subprocess.run(command, stdin=data, capture_output=True, check=False)
    except OSError as error:
        raise unverifiable(f"cannot run {program}: {error.strerror}") from error


def _complaint(done: subprocess.CompletedProcess[bytes]) -> str:
    lines = done.stderr.decode(errors="replace").splitlines()
    said = "; ".join(line.strip() for line in lines if not line.startswith("Signing "))
    return said[:500] or f"it ended with code {done.returncode}"
