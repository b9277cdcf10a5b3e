"""Checking one file against the digests that a checksum list or a bag has for it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

from adfmeta._check.tasks.access import unchanging
from adfmeta._check.tasks.byte_digests import byte_digests
from adfmeta._check.tasks.read import is_plain, read_like
from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.outcome import Outcome, outcome_of
from adfmeta._errors import AdfmetaError
from adfmeta._workers.request import Request
from adfmeta.engines._plain import plain_tree

_SAME_LENGTH = {"sha256": "blake3", "sha512": "blake2b"}


def steady_digests(request: Request, *, algorithms: Iterable[str]) -> dict[str, bytes]:
    """Raises FileProblem if something writes to the file meanwhile."""
    with unchanging(request.file):
        return byte_digests(request, algorithms=algorithms)


def by_another_reading(request: Request) -> Outcome | None:
    """The outcome, if a listed digest fits the file when it is taken to be of another kind.

    b2sum and b3sum print digests as long as those of sha512sum and sha256sum, and `adfmeta hash`
    prints content digests in the same form.
    """
    file, plan, listed = request
    if listed is None or listed.digest is None or not listed.is_algorithm_guessed:
        return None
    if other := _SAME_LENGTH.get(listed.algorithm):
        digest = steady_digests(request, algorithms=[other])[other]
        if digest == listed.digest:
            outcome = outcome_of(plain_tree(file.name, other, digest), [])
            return replace(outcome, bytes="same")
    with suppress(AdfmetaError):  # the bytes differ, and that stands if the content is unreadable
        if listed.algorithm in DIGEST_SIZES and not is_plain(request):
            tree = read_like(Request(file, replace(plan, algorithm=listed.algorithm)))
            if tree.digest == listed.digest:
                tree.notes.append("the list has its content digest, as `adfmeta hash` prints it")
                return outcome_of(tree, tree.findings)
    return None
