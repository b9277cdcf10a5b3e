"""Two trees -> findings. A finding names the deepest cause, never the ancestors that follow."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from adfmeta._digest.equality import same_encoding
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.grid import Region, Shape, hull, region_text
from adfmeta._digest.rules import ARRAY_FORMATS, path_order
from adfmeta._digest.tree import Attribute, Kind, Node, Tree, ancestors, hexadecimal, parent_path
from adfmeta._errors import Status
from adfmeta._limits import MAX_LISTED_FINDINGS

_UNCHECKED = Status.UNVERIFIABLE
_LINKS = {Kind.HARD_LINK, Kind.SOFT_LINK, Kind.EXTERNAL_LINK, Kind.USER_LINK, Kind.SYMLINK}
_RUN = 256  # blocks whose digests are compared at once


def compare(recorded: Tree, actual: Tree, *, with_values: bool = True) -> list[Finding]:
    """All that keeps `actual` from being what `recorded` says, in the order of the walk.

    A node that is the same object in both trees stands in for a part that was not read.
    `with_values` adds the small values to the findings, where both trees hold them.
    """
    judged = (_judged(finding, recorded) for finding in actual.findings)
    findings = list(dict.fromkeys([*recorded.findings, *judged]))  # two files may fail alike
    same_algorithm = recorded.algorithm == actual.algorithm
    if not same_algorithm:
        message = (
            f"one side has {recorded.algorithm} digests and the other {actual.algorithm}, "
            "so no values were compared. Describe both with the same algorithm."
        )
        findings.append(Finding(FindingKind.INCOMPARABLE, "/", message, status=_UNCHECKED))
    findings += filter(None, [format_finding(recorded, actual)])
    reported = {finding.path for finding in actual.findings}
    pairs = [
        (old, new)
        for path, old in recorded.nodes.items()
        if (new := actual.nodes.get(path)) is not None and new is not old
    ]
    has_pairs = bool(pairs)
    pairs = [(old, new) for old, new in pairs if not _are_plainly_equal(old, new)]
    for old, new in pairs:
        findings += node_differences(old, new, same_algorithm)
        if (cause := new.problem or old.problem) and new.path not in reported:
            message = f"no digest {'was' if old.problem else 'can be'} recorded: {cause}"
            findings.append(Finding(FindingKind.NO_SUMS, new.path, message, status=_UNCHECKED))
    findings += _membership(recorded, actual)
    if same_algorithm:
        findings += _unexplained(pairs, findings, actual)
        findings += (  # no digest covers a virtual dataset's fill value, so it explains none
            _finding(FindingKind.VALUE, old.path, "its fill value changed", *fill_values)
            for old, new in pairs
            if _differ(*(fill_values := (old.fill_value, new.fill_value)))
        )
    findings += _user_block_changes(recorded.user_block, actual.user_block)
    if not findings and not has_pairs:
        findings.append(Finding(FindingKind.NO_SUMS, "/", "nothing is recorded", status=_UNCHECKED))
    if with_values and recorded.has_values and actual.has_values:
        findings = [_with_values(finding, recorded, actual) for finding in findings]
    return sorted(findings, key=lambda finding: path_order(finding.path))


def format_finding(recorded: Tree, actual: Tree) -> Finding | None:
    """The finding that the trees are of two of the formats HDF5, netCDF-3 and Zarr, if they are."""
    was, now = (ARRAY_FORMATS.get(tree.canonicalization) for tree in (recorded, actual))
    if not (was and now) or was == now:
        return None
    message = f"the format changed from {was} to {now}; --ignore-bookkeeping allows that"
    return Finding(FindingKind.TYPE, "/", message, expected=was, actual=now)


def _are_plainly_equal(old: Node, new: Node) -> bool:
    return bool(old.digest) and not old.problem and old == new and old.content == new.content


def _with_values(finding: Finding, recorded: Tree, actual: Tree) -> Finding:
    old, new = recorded.nodes.get(finding.path), actual.nodes.get(finding.path)
    if not (old and new and finding.kind in (FindingKind.ATTRIBUTE, FindingKind.VALUE)):
        return finding
    from adfmeta._digest.details import with_small_values  # loads numpy

    return with_small_values(finding, old, new) or finding


def _judged(finding: Finding, recorded: Tree) -> Finding:
    """What could be read when it was recorded, and now cannot, has changed."""
    node = recorded.nodes.get(finding.path)
    if finding.kind == FindingKind.UNREADABLE and node and not node.problem:
        return replace(finding, status=Status.DAMAGED)
    return finding


def _changed(kind: str, path: str, what: str, old: object, new: object) -> Finding:
    message = f"{what} changed from {old} to {new}"
    return Finding(kind, path, message, expected=str(old), actual=str(new))


def _member_text(root: Node) -> str:
    return f"a symbolic link to {root.target}" if root.kind is Kind.SYMLINK else "a file"


def _user_block_changes(was: bytes | None, now: bytes | None) -> Iterator[Finding]:
    if _differ(was, now):
        message = "the user block " + (
            "was added" if not was else "changed" if now else "is missing"
        )
        yield _finding(FindingKind.USER_BLOCK, "/", message, was, now)


def _finding(kind: str, path: str, message: str, was: bytes | None, now: bytes | None) -> Finding:
    """With the digest that was expected and the one that was found, where there is one."""
    expected, actual = hexadecimal(was or None), hexadecimal(now or None)
    return Finding(kind, path, message, expected=expected, actual=actual)


def shape_text(shape: Shape | None) -> str:
    """A shape as messages and reports show it."""
    return "null" if shape is None else str(shape) if shape else "scalar"


def node_differences(old: Node, new: Node, same_algorithm: bool = True) -> Iterator[Finding]:
    """How two versions of one object differ, apart from their members."""
    path = old.path
    if Kind.UNKNOWN in (old.kind, new.kind):
        return
    if old.kind is not new.kind:
        kind = FindingKind.LINK if {old.kind, new.kind} & _LINKS else FindingKind.TYPE
        if Kind.SYMLINK in (old.kind, new.kind):
            yield _changed(kind, path, "it", _member_text(old), _member_text(new))
        else:
            yield _changed(kind, path, "the object", old.kind, new.kind)
        return
    if old.target != new.target and not (old.problem or new.problem):
        here = "this file"
        yield _changed("link", path, "the target", old.target or here, new.target or here)
    if old.attributes is not None and new.attributes is not None:
        yield from _attribute_differences(old, new, same_algorithm)
    if not old.datatype or not new.datatype:
        return
    if old.datatype != new.datatype:
        yield _changed("type", path, "the type", old.datatype, new.datatype)
    unknown = (old.problem and old.shape is None) or (new.problem and new.shape is None)
    if old.shape != new.shape and not unknown:
        yield _changed("shape", path, "the shape", shape_text(old.shape), shape_text(new.shape))
    if not (same_algorithm and same_encoding(old.datatype, new.datatype)):
        return
    if old.blocks and new.blocks:
        yield from block_differences(old, new)
    elif (old.shape, old.target) == (new.shape, new.target) and _differ(old.content, new.content):
        # Without these digests only `_unexplained` finds it, and only if nothing else changed.
        yield _content_finding(old, new)


def _differ(one: bytes | None, other: bytes | None) -> bool:
    return None not in (one, other) and one != other


def _content_finding(old: Node, new: Node) -> Finding:
    kind, what = ("link", "its mapping to other files") if new.target else ("value", "the value")
    return _finding(kind, old.path, f"{what} changed", old.digest, new.digest)


def _attribute_differences(old: Node, new: Node, same_algorithm: bool) -> Iterator[Finding]:
    before, after = old.attributes or {}, new.attributes or {}
    if before == after:
        return
    for name in sorted(before.keys() | after.keys()):
        was, now = before.get(name), after.get(name)
        if was is None or now is None:
            change = "was added" if was is None else "is missing"
        elif not (change := _attribute_change(was, now, same_algorithm)):
            continue
        digests = was and was.digest, now and now.digest
        found = _finding(FindingKind.ATTRIBUTE, old.path, f"attribute {name!r} {change}", *digests)
        yield replace(found, attribute=name)


def _attribute_change(was: Attribute, now: Attribute, same_algorithm: bool) -> str:
    if was.digest is None or now.digest is None:
        return ""
    is_comparable = same_algorithm and same_encoding(was.datatype, now.datatype)
    if is_comparable and was.shape == now.shape and was.digest != now.digest:
        return "changed its value"
    same = ", but not its value" if is_comparable and was.digest == now.digest else ""
    if was.datatype != now.datatype:
        return f"changed its type from {was.datatype} to {now.datatype}{same}"
    if was.shape != now.shape:
        return f"changed its shape from {shape_text(was.shape)} to {shape_text(now.shape)}{same}"
    return ""


def changed_blocks(old: Node, new: Node) -> Iterator[tuple[int, bytes, bytes]]:
    """Each block of `old` that `new` has with the same extent and another digest, with both."""
    if not old.blocks or not new.blocks or old.shape is None or new.shape is None:
        return
    if old.blocks.shape != new.blocks.shape or len(old.shape) != len(old.blocks.shape):
        return
    before, after = old.blocks.digests, new.blocks.digests
    grid, other = old.grid, new.grid
    if before == after or not grid.total or not other.total:
        return
    size = len(after) // other.total
    if len(before) != size * grid.total:
        return
    runs = [range(at, min(at + _RUN, grid.total)) for at in range(0, grid.total, _RUN)]
    if grid.counts[1:] == other.counts[1:]:  # each block has kept its number
        spans = ((run, slice(run.start * size, run.stop * size)) for run in runs)
        runs = [run for run, span in spans if before[span] != after[span]]
    for index in chain.from_iterable(runs):
        place = index
        if grid.shape != other.shape:
            position = grid.position(index)
            if grid.region_at(position) != other.region_at(position):
                continue
            place = other.index(position)
        was, now = (
            before[index * size : (index + 1) * size],
            after[place * size : (place + 1) * size],
        )
        if was != now and any(now):
            yield index, was, now


def block_finding(old: Node, index: int, was: bytes, now: bytes) -> Finding:
    """The finding that block `index` of `old` had the digest `was`, and has `now`."""
    region = old.grid.region(index)
    message = f"block {region_text(region)} changed"
    return replace(_finding(FindingKind.BLOCK, old.path, message, was, now), region=region)


def block_differences(old: Node, new: Node) -> Iterator[Finding]:
    """A finding for each changed block of two datasets that have blocks, up to the limit."""
    assert old.blocks and new.blocks
    if old.shape == new.shape and old.blocks.shape != new.blocks.shape:
        message = (
            f"the block shapes {old.blocks.shape} and {new.blocks.shape} differ, "
            "so no values were compared. Describe both with the same block shape."
        )
        yield Finding(FindingKind.INCOMPARABLE, old.path, message, status=_UNCHECKED)
        return
    rest, unlisted = None, 0
    for count, (index, was, now) in enumerate(changed_blocks(old, new)):
        if count < MAX_LISTED_FINDINGS:
            yield block_finding(old, index, was, now)
        else:
            region = old.grid.region(index)
            rest, unlisted = hull([rest or region, region]), unlisted + 1
    if rest:
        yield more_blocks_finding(old.path, unlisted, rest)


def more_blocks_finding(path: str, count: int, region: Region) -> Finding:
    """The one finding for the changed blocks beyond the limit."""
    message = f"{count} more blocks within {region_text(region)} changed"
    return Finding(FindingKind.BLOCK, path, message, region=region)


def _membership(recorded: Tree, actual: Tree) -> Iterator[Finding]:
    def lacking(tree: Tree, other: Tree) -> list[Node]:
        """The topmost nodes of `tree` that `other` would list if it had them."""
        return [
            node
            for path, node in tree.nodes.items()
            if path not in other.nodes
            and (parent := other.nodes.get(parent_path(path))) is not None
            and parent is not tree.nodes.get(parent.path)
            and _has_known_members(parent)
        ]

    missing, added = lacking(recorded, actual), lacking(actual, recorded)
    new_places = {node.digest: node.path for node in added if node.kind is Kind.DATASET}
    for node in missing:
        hint = new_places.get(node.digest) if node.digest else None
        message = f"the {node.kind} is missing" + (f"; {hint} has its content" if hint else "")
        yield _finding(FindingKind.MISSING, node.path, message, node.digest, None)
    for node in added:
        message = f"{'an' if node.kind[0] in 'aeio' else 'a'} {node.kind} was added"
        yield _finding(FindingKind.ADDED, node.path, message, None, node.digest)


def _has_known_members(group: Node) -> bool:
    """An attribute that cannot be read does not keep a group from being listed."""
    if group.kind is not Kind.GROUP or group.attributes is None:
        return False
    return not group.problem or any(each.digest is None for each in group.attributes.values())


def _unexplained(
    pairs: list[tuple[Node, Node]], findings: list[Finding], actual: Tree
) -> list[Finding]:
    """Digests that differ, or are absent, with no deeper finding to account for it."""
    explained: set[str] = set()

    def explain(path: str) -> None:
        for step in path, *ancestors(path):
            if step in explained:
                break
            explained.add(step)

    for finding in findings:
        if finding.kind not in (FindingKind.DESCRIPTION, FindingKind.STORED_SUM):
            explain(finding.path)
    for node in actual.nodes.values():
        if node.problem:  # of a node that was not selected
            explain(node.path)
    unread = {parent_path(n.path) for n in actual.nodes.values() if not n.digest and n.path != "/"}
    found = []
    # Datasets, then the hard links that share their digests, then groups from the deepest up.
    rank = {Kind.HARD_LINK: 1, Kind.GROUP: 2}
    for old, new in sorted(pairs, key=lambda p: (rank.get(p[1].kind, 0), -len(p[1].path))):
        if old.path in explained or (old.digest == new.digest and old.digest):
            continue
        if old.kind is new.kind is Kind.SYMLINK:  # it has only its target, which was compared
            continue
        follows = new.kind is Kind.HARD_LINK and new.target in explained
        if not follows and (old.digest or old.path not in unread):
            found.append(_mismatch(old, new))
        explain(old.path)
    return found


def _mismatch(old: Node, new: Node) -> Finding:
    if old.digest is None or new.digest is None:
        return Finding(
            FindingKind.NO_SUMS, old.path, "no digest is recorded for it", status=_UNCHECKED
        )
    if new.kind is Kind.BYTES:
        kind, message = "value", "the file's bytes changed"
    elif old.attributes is None:
        parts = {Kind.GROUP: "its attributes or members", Kind.DATASET: "its attributes or values"}
        kind, message = "digest", f"{parts.get(new.kind, 'it')} changed, or the recorded sum did"
    elif new.kind is Kind.DATASET and (new.target or new.shape == ()):
        return _content_finding(old, new)
    else:
        kind, message = "digest", "the recorded digest does not follow from what is recorded in it"
    return _finding(kind, old.path, message, old.digest, new.digest)
