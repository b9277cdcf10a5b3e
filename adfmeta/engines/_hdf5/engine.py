"""The HDF5 engine's entry points. h5py loads when a file needs it."""

from typing import BinaryIO

from adfmeta._digest.findings import Finding
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.rules import ADF_HDF_2
from adfmeta._digest.tree import Tree
from adfmeta.engines._base import Engine, Plan, Source, source_name
from adfmeta.engines._hdf5.file import superblock


class Hdf5Engine(Engine):
    """Reads a file into its ADF-HDF-2.0 tree, and checks its seal."""

    name = "HDF5"
    canonicalization = ADF_HDF_2

    def recognizes(self, file: BinaryIO) -> bool:
        return superblock.recognizes(file)

    def check(self, source: Source, plan: Plan) -> FileReport:
        return self._check(source, plan).report(source_name(source))

    def _check(self, source: Source, plan: Plan) -> Outcome:
        from adfmeta.engines._hdf5.file.open import opened
        from adfmeta.engines._hdf5.seal.verify import check_seal

        with opened(source, plan.progress) as file:
            return check_seal(file, plan)

    def _read(self, source: Source, plan: Plan) -> Tree:
        from adfmeta.engines._hdf5.file.open import opened
        from adfmeta.engines._hdf5.hashing.walk import read_tree
        from adfmeta.engines._hdf5.seal.layout.adf_sums import broken_mirrors, stray_notes
        from adfmeta.engines._hdf5.seal.layout.record import following, mismatch_notes, sealed_tree

        with opened(source, plan.progress) as file:
            sealed = sealed_tree(file) if plan._recorded_shapes is None else None
            tree = read_tree(file, following(plan, sealed))
            if sealed and not plan._block_shape:
                tree.notes += mismatch_notes(sealed, tree)
            if not plan.only:
                tree.notes += stray_notes(file, tree)
                tree.findings += broken_mirrors(file, tree)
        return tree

    def _locate(self, source: Source, findings: list[Finding]) -> list[Finding]:
        from adfmeta.engines._hdf5.file.open import opened
        from adfmeta.engines._hdf5.hashing.allocation import locate

        with opened(source) as file:
            return locate(file, findings)
