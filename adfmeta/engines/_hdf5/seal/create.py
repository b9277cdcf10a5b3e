"""Sealing a file, under a transaction."""

from collections.abc import Sequence
from dataclasses import replace

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Outcome, outcome_of
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Kind, hexadecimal
from adfmeta.engines._base import Plan, Source
from adfmeta.engines._hdf5.encoding.attributes import CHECKSUM
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.walk import Walk
from adfmeta.engines._hdf5.seal.changing import (
    NOT_OURS,
    accept,
    block_digests,
    change,
    needs_force,
    refused,
    storing,
)
from adfmeta.engines._hdf5.seal.foreign.statements import Statements
from adfmeta.engines._hdf5.seal.layout.adf_sums import listed, stored_sum, stray_notes, strays
from adfmeta.engines._hdf5.seal.layout.origin import LEFT_OVER, Origin, origin_of
from adfmeta.engines._hdf5.seal.layout.record import as_sealed
from adfmeta.engines._hdf5.seal.layout.writer import Writer
from adfmeta.engines._hdf5.seal.readers import broken_main_reader, reader_notes
from adfmeta.engines._hdf5.seal.update.declarations import declared
from adfmeta.engines._hdf5.seal.update.incremental import Update
from adfmeta.engines._hdf5.seal.verify import check_seal
from adfmeta.engines._hdf5.transaction.write_buffer import Pages

_IF_UNWRITABLE = "Describe it instead, or seal a copy made with h5repack."


def seal(path: Source, plan: Plan, changed: Sequence[str], *, force: bool) -> Outcome:
    """Seal the file, or update its seal for the `changed` selections. A refusal is a finding."""

    def work(pages: Pages, file: Opened) -> Outcome:
        if changed:
            return _update(path, pages, Update(file, plan, declared(file, changed)))
        return _seal_whole(path, pages, file, plan, force)

    return change(path, plan, work)


def _update(path: Source, pages: Pages, update: Update) -> Outcome:
    outcome = update.outcome()
    if outcome.findings:
        advice = (
            "nothing was written. Declare each change with --changed, or accept all by --force."
        )
        raise refused(outcome, advice)
    with storing(path, pages, update.plan, _IF_UNWRITABLE) as file:
        update.write(file)
    return outcome


def _seal_whole(path: Source, pages: Pages, file: Opened, plan: Plan, force: bool) -> Outcome:
    origin = origin_of(file)
    harm = None if origin is Origin.OURS else broken_main_reader(file)
    if origin is Origin.OURS and not force:
        outcome = _check_our_seal(file, plan)
        is_as_asked = plan.algorithm in (None, outcome.algorithm) and not plan._block_shape
        if is_as_asked and not outcome.is_foreign:
            outcome.checked = outcome.checked._replace(how="already, and intact")
            return outcome
    elif not force:
        _refuse_to_harm(file, origin, harm)
    plan, notes = _as_stated(file, plan, origin, force)
    walk = Walk(file, as_sealed(file, plan), Scope((), None))
    tree = walk.run()
    tree.notes += notes + stray_notes(file, tree)
    outcome = outcome_of(tree, tree.findings)
    if origin is not Origin.LEFT_OVER:
        outcome.recorded_digest = hexadecimal(stored_sum(file, file.root) or None)
    if tree.findings:
        raise refused(outcome, "not sealed, as a seal must cover all. `describe` covers the rest.")
    if force:
        accept(outcome, _differences(file, origin, replace(plan, _known=block_digests(tree))))
    if origin is Origin.LEFT_OVER:
        outcome.notes.append(f"{LEFT_OVER}; they were replaced")
    if harm:
        outcome.notes.append(f"{harm}. `adfmeta unseal` undoes that.")
    if origin is not Origin.OURS:
        outcome.notes += reader_notes(tree)
    links = {n.path: n.target for n in tree.nodes.values() if n.kind is Kind.HARD_LINK and n.target}
    with storing(path, pages, plan, _IF_UNWRITABLE) as target:
        writer = Writer(target, tree, walk.scalars)
        writer.write(list(tree.nodes.values()), links)
    if writer.had_sums and origin is Origin.NONE and not force:
        # Only writing shows this at no cost. Nothing has reached the file yet.
        cause = f"{listed(writer.had_sums)} has the {CHECKSUM} of another file or program"
        raise needs_force(f"not sealed: {cause}")
    return outcome


def _as_stated(file: Opened, plan: Plan, origin: Origin, force: bool) -> tuple[Plan, list[str]]:
    """The plan that follows the digest method in an ADF file's RDF, which we never change."""
    methods = Statements.of(file).file_methods()
    if not methods:
        return plan, []
    stated = " and ".join(sorted(" with ".join(filter(None, method)) for method in methods))
    (canonicalization, algorithm), *others = methods
    if origin is not Origin.OURS and algorithm in DIGEST_SIZES and not (plan.algorithm or others):
        plan = replace(plan, algorithm=algorithm)
    is_same = algorithm in ("", as_sealed(file, plan).algorithm)
    if canonicalization == "c14n-adf-hdf-2.0" and is_same and not others:
        return plan, [f"the seal follows the method that its RDF states, {stated}"]
    cause = f"its RDF states the method {stated}, and ADF's readers would not match another"
    if not force:
        raise needs_force(f"not sealed: {cause}")
    return plan, [cause]


def _check_our_seal(file: Opened, plan: Plan) -> Outcome:
    outcome = check_seal(file, replace(plan, algorithm=None))
    if outcome.findings:
        advice = (
            "its seal no longer matches, and was left. Declare intended changes with "
            "--changed, or accept all of them by --force."
        )
        raise refused(outcome, advice)
    return outcome


def _refuse_to_harm(file: Opened, origin: Origin, harm: str | None) -> None:
    if harm:
        remedy = "Use `adfmeta describe`, which leaves the file as it is, or give --force."
        raise needs_force(f"not sealed: {harm}", remedy)
    if origin in (Origin.FOREIGN, Origin.NEWER):
        raise needs_force(f"not sealed: it has {NOT_OURS}")
    if found := listed(strays(file)):
        raise needs_force(f"not sealed: {found} is no block table, and no digest would cover it")


def _differences(file: Opened, origin: Origin, plan: Plan) -> list[Finding]:
    """What a new seal hides of the old one."""
    if origin in (Origin.FOREIGN, Origin.NEWER):
        return [Finding(FindingKind.STORED_SUM, "/", f"{NOT_OURS} was replaced unchecked")]
    return check_seal(file, replace(plan, algorithm=None)).findings if origin is Origin.OURS else []
