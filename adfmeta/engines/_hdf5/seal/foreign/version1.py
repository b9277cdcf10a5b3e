"""ADF-HDF-1.0, read-only: the block tables that the RDF names, and the CHECKSUM attributes.

How the parts roll up into the file's digest is not known to us, so such a file is never intact.
"""

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.coverage import STORED_SUM, Uncovered
from adfmeta._digest.findings import Finding, FindingKind, finding_for
from adfmeta._digest.grid import Grid
from adfmeta._digest.outcome import Checked, Outcome, counted
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Kind, is_within, last_name, parent_path
from adfmeta._errors import AdfmetaError, Status
from adfmeta._limits import MAX_BLOCKS
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.adf_quads import AUDIT_TRAIL, DATA_DESCRIPTION, is_adf, read_quads
from adfmeta.engines._hdf5.file.errors import ignoring_damage
from adfmeta.engines._hdf5.file.links import open_at
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.seal.foreign.inventory import Item, Survey
from adfmeta.engines._hdf5.seal.foreign.statements import Statements
from adfmeta.engines._hdf5.seal.foreign.verify import best_trial
from adfmeta.engines._hdf5.seal.layout.adf_sums import could_be_table, has_attribute, stored_sum

_SUM = "CHECKSUM"
_SUMMED_GROUPS = DATA_DESCRIPTION, f"{AUDIT_TRAIL}/dictionary"
_WITHOUT_GROUP_SIZE = "/dictionary/keys", "/dictionary/nodes", "/quads"
_ROLL_UP = (
    "it uses ADF-HDF-1.0, and the rules by which its parts give the file's sum are not "
    "published in full, so that sum was not checked"
)


def is_version1(file: Opened) -> bool:
    """Whether this is an ADF file with the sums of ADF-HDF-1.0."""
    with ignoring_damage():
        store = open_at(file.root, DATA_DESCRIPTION)
        if store is None or not is_adf(file.file) or stored_sum(file, store) is not None:
            return False
        table = open_at(store, "quads")
        if table is not None and has_attribute(table, _SUM):
            return True
        stated = Statements.of(file).about("hasCanonicalizationAlgorithm").values()
        return any(term[1].endswith("c14n-adf-hdf-1.0") for terms in stated for term in terms)
    return False


def check_version1(file: Opened, plan: Plan) -> Outcome:
    """Check the parts that can be checked, and name the sums that cannot."""
    findings = [Finding(FindingKind.UNSUPPORTED, "/", _ROLL_UP, status=Status.UNVERIFIABLE)]
    survey = Survey(file, _SUM)
    try:
        graph = Statements(read_quads(file.file))
    except AdfmetaError as error:
        graph = Statements([])
        findings.append(finding_for(error))
    named = _attach_tables(file, graph, survey, findings)
    scope = Scope(plan.only, survey.as_tree(""))
    with_sum = [item for item in survey.items.values() if item.stored is not None]
    summed = list(filter(_has_known_sum, with_sum))
    others = [i.path for i in with_sum if not _has_known_sum(i) and scope.selects(i.path)]
    _keep_hashed_attributes(summed, survey)
    by_algorithm: dict[tuple[str, ...], dict[str, Item]] = {}
    for item in [*(survey.items[path] for path in named), *summed]:
        fitting = [name for name, size in DIGEST_SIZES.items() if size == len(item.stored or b"")]
        algorithms = named.get(item.path) or tuple(sorted(fitting, reverse=True))
        by_algorithm.setdefault(algorithms or graph.algorithms(), {})[item.path] = item
    findings += survey.problems
    checked, readings, algorithm = 0, [], None
    for algorithms, survey.items in by_algorithm.items():
        if trial := best_trial(file, plan, survey, algorithms or list(DIGEST_SIZES)[::-1]):
            items = [item for item in survey.items.values() if scope.selects(item.path)]
            findings += trial.read_blocks(items, scope)
            for item in items:
                is_summed = _has_known_sum(item)
                findings += trial.judge_dataset(item) if is_summed else trial.block_findings(item)
            findings += trial.unproved()
            checked, algorithm = checked + len(items), trial.algorithm
            readings.append(f"{algorithm}, reading: {trial.proofs or 'none'}")
    summary = "; ".join([f"ADF-HDF-1.0 sums of {counted(checked, 'dataset')}", *readings])
    uncovered = [Uncovered(path, STORED_SUM, "itself") for path in others]
    return Outcome(findings, checked=Checked(summary), algorithm=algorithm, uncovered=uncovered)


def _has_known_sum(item: Item) -> bool:
    """Whether it has a CHECKSUM, and the specification says what that covers."""
    is_listed = any(is_within(item.path, group) for group in _SUMMED_GROUPS)
    return is_listed and item.node.kind is Kind.DATASET and item.stored is not None


def _attach_tables(
    file: Opened, graph: Statements, survey: Survey, findings: list[Finding]
) -> dict[str, tuple[str, ...]]:
    """Give each dataset the table that the RDF names. Returns their algorithms, by path."""
    named = {}
    for digest, datasets in graph.about("checksumDatasetOf").items():
        method = next(iter(graph.values(digest, "hasDigestMethod")), None)
        block = graph.block_shape(method)
        item = next(filter(None, map(survey.items.get, graph.paths(datasets[0]))), None)
        table = None
        with ignoring_damage():
            places = graph.paths(graph.holder("hasDigest", digest) or digest)
            table = next(filter(could_be_table, (open_at(file.root, p) for p in places)), None)
        shape = item.node.shape if item and not item.node.target else None
        fits = shape and len(shape) == len(block) and all(block)
        if item and shape and fits and table and (grid := Grid(shape, block)).total <= MAX_BLOCKS:
            item.grid, item.table, item.sizes_on = grid, table, ""
            named[item.path] = graph.algorithms(method) or graph.algorithms()
        else:
            message = f"the block table of <{datasets[0][1]}> was not found, or does not fit it"
            findings.append(Finding(FindingKind.NO_SUMS, "/", message, status=Status.UNVERIFIABLE))
    return named


def _keep_hashed_attributes(summed: list[Item], survey: Survey) -> None:
    for item in summed:
        kept = ("nextId", "size") if last_name(item.path) == "quads" else ("nextId",)
        item.attributes = {name: item.attributes[name] for name in kept if name in item.attributes}
        size = survey.items[parent_path(item.path)].attributes.get("size")
        if size and not item.path.endswith(_WITHOUT_GROUP_SIZE):
            item.attributes["size"], item.is_guessed = size, True
