"""The prefixes, and the class of each kind of node."""

from adfmeta._digest.algorithms import LC_HASH
from adfmeta._digest.tree import Kind

ALLOTROPE = "http://purl.allotrope.org/"
ADF_AUDIT = ALLOTROPE + "ontologies/audit#"
ADF_HASH = ALLOTROPE + "ontologies/hash#"
HDF = ALLOTROPE + "ontologies/hdf5/1.8#"
HDF_AS_IN_AUDIT = ALLOTROPE + "ontologies/hdf/1.8#"  # the audit specification's spelling
LOC_HASH = "http://id.loc.gov/vocabulary/preservation/cryptographicHashFunctions/"
ADFMETA = "urn:adfmeta:vocab:"
ATTR = "urn:adfmeta:attr:"
MEMBER = "urn:adfmeta:member:"
DCAT = "http://www.w3.org/ns/dcat#"
DCT = "http://purl.org/dc/terms/"
OWL = "http://www.w3.org/2002/07/owl#"
PROV = "http://www.w3.org/ns/prov#"
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
RDFS = "http://www.w3.org/2000/01/rdf-schema#"
SH = "http://www.w3.org/ns/shacl#"
XSD = "http://www.w3.org/2001/XMLSchema#"

PREFIXES = {
    "adf-audit": ADF_AUDIT,
    "adf-dc": ALLOTROPE + "ontologies/datacube#",
    "adf-dp": ALLOTROPE + "ontologies/datapackage#",
    "adf-hash": ADF_HASH,
    "adfmeta": ADFMETA,
    "attr": ATTR,
    "dcat": DCAT,
    "dct": DCT,
    "hdf": HDF,
    "lc-hash": LC_HASH,
    "member": MEMBER,
    "owl": OWL,
    "prov": PROV,
    "rdf": RDF,
    "rdfs": RDFS,
    "sh": SH,
    "xsd": XSD,
}

DEFAULT_BASE = "urn:adfmeta:"
DESCRIPTION_VERSION = 3

# No source gives their namespace, so they are read in any of Allotrope's.
HASH_TERMS = frozenset(
    {
        "HashDataSet",
        "HashDimensionDescription",
        "checksumDatasetOf",
        "hashBlockSize",
        "hashDimension",
    }
)

CLASSES = {
    Kind.GROUP: "hdf:Group",
    Kind.DATASET: "hdf:Dataset",
    Kind.SOFT_LINK: "hdf:SoftLink",
    Kind.DATATYPE: "adfmeta:CommittedDatatype",
    Kind.HARD_LINK: "adfmeta:HardLink",
    Kind.EXTERNAL_LINK: "adfmeta:ExternalLink",
    Kind.USER_LINK: "adfmeta:UserDefinedLink",
    Kind.BYTES: "adfmeta:ByteStream",
    Kind.SYMLINK: "adfmeta:SymbolicLink",
    Kind.UNKNOWN: "adfmeta:UnreadableObject",
}


def is_hdf5(canonicalization: str) -> bool:
    """Whether the IRI names one of ADF's rules for HDF5."""
    return canonicalization.startswith(ADF_AUDIT + "c14n-adf-hdf-")


def expand(name: str) -> str:
    """The IRI of a prefixed name. Anything else is returned as it is.

    >>> expand("adfmeta:path")
    'urn:adfmeta:vocab:path'
    """
    prefix, _, local = name.partition(":")
    return PREFIXES[prefix] + local if prefix in PREFIXES else name


def shorten(iri: str) -> str:
    """The prefixed name of an IRI, for messages."""
    for prefix, namespace in PREFIXES.items():
        if iri.startswith(namespace):
            return f"{prefix}:{iri[len(namespace) :]}"
    return iri


def is_value_term(iri: str) -> bool:
    """Whether only a description with values can have this property."""
    return iri.startswith((ATTR, MEMBER)) or iri == ADFMETA + "value"


def usual_term(iri: str) -> str:
    """An hdf or adf-hash term in the namespace that we write, from another of Allotrope's."""
    if not iri.startswith(ALLOTROPE):
        return iri
    if iri.startswith(HDF_AS_IN_AUDIT):
        return HDF + iri.removeprefix(HDF_AS_IN_AUDIT)
    local = iri.rpartition("#" if "#" in iri else "/")[2]
    return ADF_HASH + local if local in HASH_TERMS else iri
