"""Every limit on size, nesting and time. docs/limits.md lists them for users."""

MIB = 1 << 20
GIB = 1 << 30

# HDF5
MAX_BLOCKS = 1 << 24  # of one dataset: 16 TiB in default blocks
MAX_VALUE_BYTES = 64 * 1024  # of an attribute or single value that a graph or a diff shows
MAX_VALUE_ELEMENTS = 64  # of an attribute that a graph shows
MAX_LINKS_FOLLOWED = 16  # soft links on the way to one member, as in libhdf5
MAX_GROUP_DEPTH = 2000  # each path is stored whole, so memory grows with the square of this
MAX_TYPE_DEPTH = 64
MAX_ELEMENT_BYTES = 2 * GIB
READ_MEMORY = 192 * MIB  # decoded data that all hashing threads of a file hold at once
DIFF_READ_MEMORY = 16 * MIB  # of neighbouring blocks that a diff reads from each file at once
PENDING_WRITE_MEMORY = 64 * MIB  # an edit's pages beyond this wait on disk

# netCDF-3 and Zarr
MAX_RANK = 32  # dimensions of an array, as in HDF5
MAX_NETCDF_HEADER_BYTES = 128 * MIB
MAX_ZARR_METADATA_BYTES = 256 * MIB  # of one JSON file
MAX_CHUNK_BYTES = 4 * GIB  # decoded

# ASDF and Cryptdatum
MAX_PARTS = 1 << 20  # blocks of one ASDF file
MAX_EXPANSION = 1 << 14  # decoded bytes per stored byte, beyond FREE_EXPANSION
FREE_EXPANSION = GIB

# RDF
MAX_RDF_NESTING = 256  # brackets in JSON-LD, elements in RDF/XML
MAX_TERM_BYTES = GIB
MAX_GZIP_EXPANSION = 500  # decoded bytes per stored byte of RDF, beyond FREE_GZIP_EXPANSION
FREE_GZIP_EXPANSION = 64 * MIB
MAX_JSON_LD_TERM_CHAIN = 16  # terms defined by other terms; the parser recurses on them
MAX_XML_TAG_BYTES = 16 * MIB  # expat scans an open tag again for each MiB of it
MAX_XML_ENTITY_BYTES = 1024  # after expansion; real ones abbreviate a namespace
MAX_QUERY_TOKENS = 5000  # outside VALUES blocks; the native parser recurses on long chains

# HDT
MAX_HDT_CONTROL_BYTES = MIB  # format and properties of one control block
MAX_HDT_EXPANSION = 64  # decoded bytes per stored byte of a section, beyond FREE_HDT_EXPANSION
FREE_HDT_EXPANSION = 16 * MIB
MAX_HDT_BLOCK_STRINGS = 1 << 12  # each look-up goes through a whole block

# Archives and URLs
MAX_LIST_LINE_BYTES = 64 * 1024  # of a checksum list or a BagIt manifest
MAX_PACKED_FILES = 2_000_000  # in a zip or tar that is searched for bags
MAX_TAG_BYTES = GIB  # of all the manifests in it, which are held in memory
MAX_DOWNLOAD_SHARE = 0.5  # of the free temporary space, for the copy of one remote file

# Repair: the mixtures of damaged copies that are tried for one file or range
MAX_MIXTURES = 1 << 16
MAX_MIXTURE_BYTES = 4 * GIB  # of all of them together, beyond MIN_MIXTURES
MIN_MIXTURES = 16

# Signatures
MAX_SIGNATURE_BYTES = MIB
MAX_SIGNERS_BYTES = 64 * MIB  # of a file of allowed signers

# Reports
MAX_LISTED_FINDINGS = 1000  # damaged regions of one dataset; the rest are merged into one
MAX_LISTED_FILES = 10_000  # in the report on an archive; the rest are counted
MAX_EXAMPLES = 5  # differing elements that a finding gives with their values
MAX_LOGGED_FINDINGS = 1000  # in one entry of a history
MAX_PAGE_BYTES = 4_800_000
MAX_FRAGMENT_BYTES = 200_000  # of a result's view in a notebook

# Time, in seconds
STALL_TIMEOUT = 60.0  # a worker without progress is replaced
CHECKPOINT_INTERVAL = 60.0  # `describe --update` saves what it has finished
REST_BEFORE_REPAIR = 1.0  # since a file was last written
CATALOGUE_WAIT = 900.0  # for another program to let go of a catalogue
CONNECT_TIMEOUT = 10.0  # to a Dask scheduler
HTTP_TIMEOUT = 300.0
HTTP_ATTEMPTS = 5
MAX_RETRY_WAIT = 120.0
TRANSFER_TIMEOUT = 20.0  # without a byte from a URL; then the transfer is tried again
