"""Keeping a bad transfer from being recorded, or taken for damage.

Some answers may not be the object: a web page, or a body whose end is not marked. Reading one
is an error, except within `confirmed`: there a recorded digest that matches removes the doubt.
"""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec, TypeVar

from adfmeta._digest.findings import FileProblem, Finding, FindingKind, finding_for
from adfmeta._errors import AdfmetaError, Status, worst
from adfmeta._files.remote.protocol import unverifiable

P = ParamSpec("P")
T = TypeVar("T")


@dataclass
class Trial:
    """One run of a check. `swaps_decoding` keeps what is otherwise decompressed, and vice versa."""

    swaps_decoding: bool = False
    met_compression: bool = False
    doubt: FileProblem | None = None


class Restart(FileProblem):
    """The bytes given so far are bad. A function that is `restarted` then begins anew."""


current_attempt: ContextVar[Trial | None] = ContextVar("attempt", default=None)


def doubt(problem: FileProblem) -> None:
    """Raise `problem`, or within `confirmed` leave it to the record."""
    if (attempt := current_attempt.get()) is None:
        raise problem
    attempt.doubt = attempt.doubt or problem


def restarted(read: Callable[P, T]) -> Callable[P, T]:
    """Decorates a function that reads an object from its start, to run once more if garbled."""

    @wraps(read)
    def reading(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return read(*args, **kwargs)
        except Restart:
            return read(*args, **kwargs)

    return reading


def confirmed(check: Callable[[], T]) -> T:
    """The result of a `check` that compares an object with digests. Damage must show twice.

    The result's `findings`, if it has any, say what is wrong. Raises FileProblem, as
    unverifiable, where the transfer may be to blame for them.
    """
    first = Trial()
    result, findings = _attempted(check, first)
    if findings and first.met_compression:
        other, other_findings = _attempted(check, Trial(swaps_decoding=True))
        result, findings = (result, findings) if other_findings else (other, [])
    if _is_damage(findings):
        earlier = findings
        result, findings = _attempted(check, first)
        if _is_damage(findings) and findings != earlier:
            message = "two reads gave different bytes. Check the server and the network."
            raise first.doubt or unverifiable(message, FindingKind.UNSTABLE)
    if findings and first.doubt:
        raise first.doubt
    if isinstance(result, AdfmetaError):
        raise result
    return result


def _attempted(check: Callable[[], T], attempt: Trial) -> tuple[T | AdfmetaError, list[Finding]]:
    token = current_attempt.set(attempt)
    try:
        result = check()
        return result, list(getattr(result, "findings", ()))
    except AdfmetaError as error:
        return error, [finding_for(error)]
    finally:
        current_attempt.reset(token)


def _is_damage(findings: list[Finding]) -> bool:
    return worst(finding.status for finding in findings) is Status.DAMAGED
