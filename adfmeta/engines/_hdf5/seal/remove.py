"""Removing a seal, under a transaction."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from h5py import h5a, h5d, h5g

from adfmeta._digest import rules
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Checked, Outcome
from adfmeta._digest.tree import hexadecimal, last_name, parent_path
from adfmeta.engines._base import Plan, Source
from adfmeta.engines._hdf5.encoding.attributes import ALGORITHM, CHECKSUM, attribute_names
from adfmeta.engines._hdf5.file.errors import ignoring_damage
from adfmeta.engines._hdf5.file.links import Cursor
from adfmeta.engines._hdf5.file.open import Opened, opened
from adfmeta.engines._hdf5.hashing.walk import read_tree
from adfmeta.engines._hdf5.seal.changing import (
    NOT_OURS,
    accept,
    block_digests,
    change,
    needs_force,
    refused,
    storing,
)
from adfmeta.engines._hdf5.seal.foreign.version1 import is_version1
from adfmeta.engines._hdf5.seal.layout.adf_sums import (
    INDEX,
    MARK,
    has_attribute,
    listed,
    mirror,
    stored_sum,
    strays,
    text_attribute,
    under_check_sums,
)
from adfmeta.engines._hdf5.seal.layout.origin import LEFT_OVER, Origin, origin_of
from adfmeta.engines._hdf5.seal.verify import check_seal
from adfmeta.engines._hdf5.transaction.in_place import pending_journal
from adfmeta.engines._hdf5.transaction.write_buffer import Pages


def unseal(path: Source, plan: Plan, *, force: bool) -> Outcome:
    """Check the file against its seal, and remove that. A refusal is a finding."""
    if not pending_journal(path):
        # Looking needs no right to write.
        with opened(path, plan.progress) as file:
            if outcome := _nothing_to_remove(file, force):
                return outcome
    return change(path, plan, partial(_unseal, path, plan, force))


def _nothing_to_remove(file: Opened, force: bool) -> Outcome | None:
    origin = origin_of(file)
    if origin is Origin.NONE and is_version1(file):
        note = "its sums of ADF-HDF-1.0 are part of its data, and stay"
    elif origin is Origin.NONE:
        note = None
    elif origin is Origin.LEFT_OVER and not force:
        note = f"{LEFT_OVER}; --force removes them"
    else:
        return None
    return Outcome(checked=Checked("already; left as it is"), notes=[note] if note else [])


def _unseal(path: Source, plan: Plan, force: bool, pages: Pages, file: Opened) -> Outcome:
    if outcome := _nothing_to_remove(file, force):
        return outcome
    origin = origin_of(file)
    outcome = _check_before(file, plan, origin, force)
    # The seal's algorithm and block shapes go with it, so the digest may be another from now on.
    known = block_digests(outcome.trees.actual) if outcome.trees and not outcome.is_foreign else {}
    tree = read_tree(file, replace(plan, _known=known))
    before, outcome.digest = outcome.digest, hexadecimal(tree.digest)
    outcome.algorithm = tree.algorithm
    if before and outcome.digest and before != outcome.digest:
        outcome.notes.append(
            "its digest is another now, as the seal had its own algorithm or block shape"
        )
    with storing(path, pages, plan, "Try a copy made with h5repack.") as target:
        _remove_sums(target)
        _remove_mirrors(target)
        if kept := strays(target):
            outcome.notes.append(f"no part of the seal, and kept: {listed(kept)}")
    return outcome


def _check_before(file: Opened, plan: Plan, origin: Origin, force: bool) -> Outcome:
    if origin is Origin.LEFT_OVER:
        return Outcome(checked=Checked("its left-over sums were removed"))
    if origin is not Origin.OURS:
        if not force:
            raise needs_force(f"not unsealed: it has {NOT_OURS}", "Give --force to remove that.")
        message = f"{NOT_OURS} was removed unchecked"
        return Outcome(
            checked=Checked(message),
            recorded_digest=hexadecimal(stored_sum(file, file.root) or None),
            accepted=[Finding(FindingKind.STORED_SUM, "/", message)],
        )
    outcome = check_seal(file, plan)
    if outcome.findings and not force:
        advice = "not unsealed, as the seal is the evidence of this. Give --force to remove it."
        raise refused(outcome, advice)
    outcome.checked = outcome.checked._replace(how="after a check against its seal")
    outcome.notes, outcome.uncovered = [], []  # they speak of the seal
    accept(outcome, outcome.findings)
    return replace(outcome, findings=[])


def _remove_sums(file: Opened) -> None:
    cursor = Cursor(file.root)
    for path in file.canonical_paths.everywhere().values():
        file.progress(0)
        found = None
        with ignoring_damage():  # --force has accepted it
            found = cursor.open(path)
        if isinstance(found, h5g.GroupID | h5d.DatasetID):
            _remove_attributes(found, [CHECKSUM, ALGORITHM] if path == "/" else [CHECKSUM])


def _remove_mirrors(file: Opened) -> None:
    """The block tables, the indexes, and the groups that held nothing else."""
    data, mirrors = Cursor(file.root), Cursor(file.root)
    candidates = [
        path
        for path, found, is_table in under_check_sums(file)
        if is_table or isinstance(found, h5g.GroupID) or _is_table_dimension(file, path, found)
    ]
    for path in reversed(candidates):
        file.progress(0)
        place = mirror(path)
        found = mirrors.open(place)
        if isinstance(found, h5g.GroupID):
            ours = [n for n in attribute_names(found) if n == MARK or n.startswith(INDEX)]
            _remove_attributes(found, ours)
            is_mirror = ours or isinstance(data.open(path), h5g.GroupID)
            if not is_mirror or found.get_num_objs() or h5a.get_num_attrs(found):
                continue
        mirrors.open(parent_path(place)).unlink(rules.to_bytes(last_name(place)))


def _is_table_dimension(file: Opened, path: str, found: Any) -> bool:
    """netCDF makes up dimensions for the block tables, and stores them if it writes to the file."""
    return (
        isinstance(found, h5d.DatasetID)
        and last_name(path).startswith("phony_dim_")
        and (text_attribute(file, found, "NAME") or "").startswith("This is a netCDF dimension but")
    )


def _remove_attributes(owner: Any, names: Iterable[str]) -> None:
    for name in names:
        if has_attribute(owner, name):
            h5a.delete(owner, name.encode())
