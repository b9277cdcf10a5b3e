"""Checking a file against the sums inside it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from adfmeta._digest.algorithms import recognize_algorithm
from adfmeta._digest.compare import changed_blocks, compare
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.grid import hull, region_text
from adfmeta._digest.outcome import Outcome, outcome_of
from adfmeta._digest.rules import path_order
from adfmeta._digest.scope import Scope
from adfmeta._digest.selection import Selection
from adfmeta._digest.tree import Kind, Node, Tree, hexadecimal
from adfmeta._errors import Status
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.encoding.attributes import ALGORITHM, CHECKSUM
from adfmeta.engines._hdf5.file.links import CHECK_SUMS
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.allocation import locate
from adfmeta.engines._hdf5.hashing.walk import Walk, read_tree
from adfmeta.engines._hdf5.seal.foreign.statements import Statements
from adfmeta.engines._hdf5.seal.foreign.verify import check_foreign
from adfmeta.engines._hdf5.seal.foreign.version1 import check_version1, is_version1
from adfmeta.engines._hdf5.seal.layout.adf_sums import (
    FORMAT,
    MALFORMED,
    MARK,
    mirror,
    seal_format,
    stored_sum,
    stray_notes,
    text_attribute,
)
from adfmeta.engines._hdf5.seal.layout.group_listings import BrokenIndex
from adfmeta.engines._hdf5.seal.layout.origin import LEFT_OVER, Origin, has_check_sums, origin_of
from adfmeta.engines._hdf5.seal.layout.record import SealRecord


def check_seal(file: Opened, plan: Plan) -> Outcome:
    """Check the file against the sums in it, whoever stored them. Without any, read it through."""
    origin = origin_of(file)
    if origin is Origin.OURS:
        outcome = _check_ours(file, plan)
    elif origin is Origin.NEWER:
        version = seal_format(file)
        message = f"its seal has format {version}, which needs a newer adfmeta. Update adfmeta."
        return Outcome([Finding(FindingKind.UNSUPPORTED, "/", message, status=Status.UNVERIFIABLE)])
    elif is_version1(file):
        outcome = check_version1(file, plan)
    elif origin is Origin.FOREIGN:
        outcome = check_foreign(file, plan)
    else:
        cause = LEFT_OVER if origin is Origin.LEFT_OVER else "it holds no check sums"
        outcome = _read_through(file, plan, cause)
    if not plan.only:
        outcome.uncovered += Statements.of(file).digest_values()
    outcome.findings.sort(key=lambda finding: path_order(finding.path))
    outcome.findings = locate(file, outcome.findings)
    return outcome


def _check_ours(file: Opened, plan: Plan) -> Outcome:
    try:
        outcome = check_indexed(file, plan, plan.only)
    except BrokenIndex as broken:
        outcome = check_foreign(file, plan, is_ours=True)
        group = broken.args[0]
        message = f"the seal's index on {mirror(group)} is missing or damaged"
        if not has_check_sums(file):
            message = f"the seal has lost {CHECK_SUMS}, with its block tables and its index"
        outcome.findings.append(Finding(FindingKind.STORED_SUM, group, message))
        return outcome
    if seal_format(file) != str(FORMAT):
        message = f"the seal's mark {MARK} on {CHECK_SUMS} is missing or damaged"
        outcome.findings.append(Finding(FindingKind.STORED_SUM, "/", message))
        return outcome
    indexed = outcome.trees.recorded.digest if outcome.trees else None
    if hexadecimal(indexed) not in (outcome.recorded_digest, outcome.digest):
        updated = check_foreign(file, plan)
        if not updated.findings:
            updated.notes.append("another program has updated the sums; seal the file again")
            return updated
    return outcome


def check_indexed(file: Opened, plan: Plan, only: Sequence[str | Selection]) -> Outcome:
    """Check `only`, or all, against our seal. Raises BrokenIndex if that cannot be read."""
    record = SealRecord(file)
    for item in only or ["/"]:
        if isinstance(item, str):
            record.cover_selection(item)
        else:
            record.cover(item.path)
    recorded = record.tree
    scope = Scope(only, recorded)
    broken = [
        node
        for node in recorded.nodes.values()
        if node.blocks and scope.selects(node.path) and not record.load_table(node)
    ]
    plan = replace(plan, _block_shape=None)._like(recorded)
    walk = Walk(file, plan, scope, stored_sum)
    actual = walk.run()
    findings = [*stored_sum_findings(file, walk.stored_sums, recorded, actual)]
    findings += [_table_finding(record, node, actual.nodes.get(node.path)) for node in broken]
    findings += compare(recorded, actual)
    if not only:
        actual.notes += stray_notes(file, recorded)
    outcome = outcome_of(actual, findings, recorded, plan.only, how="against its seal")
    outcome.recorded_digest = hexadecimal(walk.stored_sums.get("/") or None)
    return outcome


def stored_sum_findings(
    file: Opened, found: dict[str, bytes | None], recorded: Tree, actual: Tree
) -> Iterator[Finding]:
    """Each object's ADF_CHECKSUM, judged by the copy in the index."""
    named = text_attribute(file, file.root, ALGORITHM)
    is_hidden = named == "" and actual.nodes["/"].problem
    if recognize_algorithm(named or "") != recorded.algorithm and not is_hidden:
        message = f"the attribute {ALGORITHM} no longer names {recorded.algorithm}"
        yield Finding(FindingKind.STORED_SUM, "/", message, attribute=ALGORITHM, actual=named)
    for path, stored in found.items():
        old, new = recorded.nodes.get(path), actual.nodes[path]
        if old is None or old.kind is not new.kind or stored == old.digest:
            continue
        if stored == MALFORMED and new.problem:
            continue  # one attribute that libhdf5 cannot read hides the others
        if stored is None and new.kind is Kind.DATASET and new.digest != old.digest:
            continue  # a new dataset in the old one's place, which `compare` reports
        state = "missing" if stored is None else "damaged"
        verdict = "; what it covers is intact" if new.digest == old.digest else ""
        yield Finding(
            FindingKind.STORED_SUM,
            path,
            f"the stored sum {CHECKSUM} is {state}{verdict}",
            attribute=CHECKSUM,
            expected=hexadecimal(old.digest),
            actual=hexadecimal(stored or None),
        )


def _table_finding(record: SealRecord, old: Node, new: Node | None) -> Finding:
    message = f"the block table {mirror(old.path)} is missing or damaged"
    if not (new and new.blocks and record.has_content(old.path, new.blocks.digests)):
        return Finding(
            FindingKind.STORED_SUM, old.path, f"{message}, so it may blame the wrong blocks"
        )
    regions = [old.grid.region(index) for index, _, _ in changed_blocks(old, new)]
    old.blocks = new.blocks
    if not regions:
        return Finding(FindingKind.STORED_SUM, old.path, f"{message}; the data is intact")
    region = hull(regions)
    message = f"the stored sum of block {region_text(region)} is damaged; the data is intact"
    return Finding(FindingKind.STORED_SUM, old.path, message, region=region)


def _read_through(file: Opened, plan: Plan, cause: str) -> Outcome:
    message = f"{cause}. Verify it --against a description, or seal it now."
    finding = Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE)
    if plan.only:
        return Outcome([finding])
    tree = read_tree(file, plan)
    tree.notes += stray_notes(file, tree)
    outcome = outcome_of(tree, [finding, *tree.findings])
    how = "read through, with only HDF5's own sums to check"
    outcome.checked = outcome.checked._replace(how=how, algorithm=None)
    return outcome
