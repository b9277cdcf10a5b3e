"""Who called adfmeta, when and why. Descriptions and histories both record it."""

from dataclasses import dataclass, field
from datetime import datetime

from adfmeta.engines._base import BlockShape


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
