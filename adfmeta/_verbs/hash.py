"""`hash`: a file's root digest."""

from collections.abc import Iterator, Sequence

from adfmeta._check.options import announce, plan_for
from adfmeta._check.recorder import collect, error_for
from adfmeta._check.tasks.read import hash_file
from adfmeta._check.zarr_stores import with_stores
from adfmeta._errors import AdfmetaError
from adfmeta._files.listing import as_sources, is_folder, list_files
from adfmeta._files.remote import public
from adfmeta._types import DataSource
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Result
from adfmeta.engines._base import Plan, Source, source_name


def hash(
    source: DataSource,
    algorithm: str | None = None,
    *,
    block_shape: str | Sequence[int] | None = None,
    jobs: int | None = None,
) -> str:
    """Compute a file's root digest from its data. Chunks and compression do not change it.

    Args:
        source: A path, a URL, a Zarr store or an open h5py.File.
        algorithm: md2, md5, sha1, sha256, sha384 or sha512. By default a seal's, else sha256.
        block_shape: Such as (100, 200), for datasets of as many dimensions; or "chunks".
            By default a seal's own.
        jobs: How many cores to use. By default, all.

    Returns:
        The digest in hexadecimal.

    Raises:
        DamagedError, UnverifiableError: If an object cannot be read.
        AdfmetaError: If the file is not there, or of no known format.
    """
    if is_folder(*with_stores([source])):
        raise AdfmetaError(
            f"{public(source_name(source))} is a folder",
            "describe(folder).digests has each file's digest.",
        )
    results = hash_each(as_sources([source]), plan_for(algorithm, block_shape), Dispatcher(jobs))
    file = collect(results).files[0]
    if file.digest is None or file.findings:
        raise error_for(file)
    return file.digest


def hash_each(sources: Sequence[Source], plan: Plan, dispatcher: Dispatcher) -> Iterator[Result]:
    """A result for each file among `sources` or in them, with its root digest."""
    sources = with_stores(sources)
    announce(list_files(sources))
    return dispatcher.reports(hash_file, (Request(file, plan) for file in list_files(sources)))
