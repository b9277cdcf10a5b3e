"""Checking one file against the digests that a checksum list or a bag has for it."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from adfmeta._check.tasks.access import confirming, unchanging
from adfmeta._check.tasks.byte_digests import byte_digests
from adfmeta._check.tasks.read import is_plain, read_like
from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Checked, Outcome, outcome_of
from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError
from adfmeta._workers.request import Request
from adfmeta.engines._plain import plain_tree


def steady_digests(request: Request, *, algorithms: Iterable[str]) -> dict[str, bytes]:
    """Raises FileProblem if something writes to the file meanwhile."""
    with unchanging(request.file):
        return byte_digests(request, algorithms=algorithms)


@confirming
def compare_digests(request: Request) -> Outcome:
    """The outcome against all of the `listed_digests` of the request's record, in one read."""
    assert request.recorded is not None
    actual = steady_digests(request, algorithms=dict(request.recorded.listed_digests))
    return digest_outcome(request.recorded, actual)


def digest_outcome(listed: Tree, actual: Mapping[str, bytes]) -> Outcome:
    """The outcome for a bag's file whose digests are `actual`."""
    outcome = Outcome(
        checked=Checked("all bytes"), digest=actual[listed.algorithm].hex(), bytes="same"
    )
    for algorithm, expected in listed.listed_digests:
        if expected != (found := actual[algorithm]):
            message = f"its bytes differ from the {algorithm} digest in the bag's manifest"
            finding = Finding(
                FindingKind.BYTES, "/", message, expected=expected.hex(), actual=found.hex()
            )
            return replace(outcome, findings=[finding], bytes="changed")
    return outcome


def by_another_reading(request: Request) -> Outcome | None:
    """The outcome, if a listed digest fits the file when it is taken to be of another kind.

    Many algorithms give digests of one length, and `adfmeta hash` prints content digests alike.
    """
    file, plan, listed = request
    if listed is None or listed.digest is None or not listed.is_algorithm_guessed:
        return None
    others = listed.other_algorithms
    for other, digest in (steady_digests(request, algorithms=others) if others else {}).items():
        if digest == listed.digest:
            return replace(outcome_of(plain_tree(file.name, other, digest), []), bytes="same")
    with suppress(AdfmetaError):  # the bytes differ, and that stands if the content is unreadable
        if listed.algorithm in DIGEST_SIZES and not is_plain(request):
            tree = read_like(Request(file, replace(plan, algorithm=listed.algorithm)))
            if tree.digest == listed.digest:
                tree.notes.append("the list has its content digest, as `adfmeta hash` prints it")
                return outcome_of(tree, tree.findings)
    return None
