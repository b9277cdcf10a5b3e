"""Who called adfmeta, when and why. Descriptions and histories both record it."""

import re
from dataclasses import dataclass, field
from datetime import datetime

from adfmeta._graph.description.fingerprint import content_id
from adfmeta._graph.io.turtle import time_text
from adfmeta._graph.vocabulary import DEFAULT_BASE
from adfmeta._version import __version__
from adfmeta.engines._base import BlockShape

COINED_AGENT = re.compile(r"agent-[0-9a-f]{32}\Z")
_PART = r"(?:[\w.~!$&'()*+,;=:@/?-]|%[0-9A-Fa-f]{2})"
_AGENT_IRI = re.compile(
    rf"(?:https?://[\w.-]+(?::[0-9]+)?(?:/{_PART}*)?|(?:urn|mailto|did|tag):(?!/|adfmeta:){_PART}+)"
    rf"(?:#{_PART}*)?",
    re.ASCII,
)


@dataclass(frozen=True)
class Run:
    """One call of adfmeta. `action` is the verb, such as "describe"; an edit counts as "seal".

    `force` says that the user accepted what differs, with --force or --accept.
    `block_shape` is the user's choice, without which a logged digest cannot be recomputed.
    """

    action: str
    started: datetime
    agent: str | None = None
    reason: str | None = None
    force: bool = field(default=False, kw_only=True)
    is_exact: bool = field(default=False, kw_only=True)
    is_edit: bool = field(default=False, kw_only=True)
    block_shape: BlockShape = field(default=None, kw_only=True)
    shapes: tuple[tuple[str, str], ...] = field(default=(), kw_only=True)  # name and SHA-256
    version: str = field(default=__version__, kw_only=True)  # of adfmeta


def run_id(run: Run) -> str:
    """The end of the run's IRI in a description: a digest of what is said of it."""
    started = time_text(run.started)
    return content_id(run.action, started, run.agent, run.reason, f"adfmeta {run.version}")


def agent_iri(name: str) -> str:
    """The IRI that every description and history has for an agent: `name` itself if that is one.

    >>> agent_iri("https://example.org/staff/17"), agent_iri("QA: night shift")[:18]
    ('https://example.org/staff/17', 'urn:adfmeta:agent-')
    """
    is_iri = _AGENT_IRI.fullmatch(name) and not COINED_AGENT.search(name)
    return name if is_iri else f"{DEFAULT_BASE}agent-{content_id(name)}"
