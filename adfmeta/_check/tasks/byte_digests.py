"""Digests of one file's bytes, on disk or at a URL. Several algorithms share one read."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from blake3 import blake3

from adfmeta._digest.algorithms import Hasher, hasher_for
from adfmeta._digest.tree import FileBytes
from adfmeta._files.remote import chunks, is_url
from adfmeta._limits import MIB
from adfmeta._workers.request import Request
from adfmeta.engines._base import no_progress, read_pieces

_WORTH_THREADS = 64 * MIB  # for several hashers
# Threads speed one hasher up less, and cost a fifth more in all where other files fill the cores.
_WORTH_THREADS_FOR_ONE = 512 * MIB
_PIECES_AHEAD = 4


def byte_digests(request: Request, *, algorithms: Iterable[str]) -> dict[str, bytes]:
    """The digest of the file's bytes by each algorithm, from one read."""
    hashers = {algorithm: hasher_for(algorithm)() for algorithm in algorithms}
    _feed(request, list(hashers.values()))
    return {algorithm: hasher.digest() for algorithm, hasher in hashers.items()}


def file_bytes(request: Request, *also: Hasher) -> FileBytes:
    """What a description records of the bytes. The hashers in `also` are given them too."""
    plain, quick = hasher_for("sha256")(), blake3()
    size = _feed(request, [plain, quick, *also])
    return FileBytes(size, plain.digest(), quick.digest())


def has_bytes(request: Request, recorded: FileBytes) -> bool:
    """Whether the file's bytes are those recorded, by the quick digest."""
    # One thread keeps up with a transfer, and more would spin while they wait for it.
    suits_threads = recorded.size >= _WORTH_THREADS_FOR_ONE and not is_url(request.file.source)
    quick = blake3(max_threads=request.plan.jobs if suits_threads else 1)
    return (_feed(request, [quick]), quick.digest()) == (recorded.size, recorded.blake3)


def pieces(source: str, progress: Callable[[int], None] = no_progress) -> Generator[bytes]:
    """The bytes of a file or URL, from start to end."""
    yield from chunks(source, progress) if is_url(source) else read_pieces(source, progress)


def _feed(request: Request, hashers: Sequence[Hasher]) -> int:
    """Returns the size. On a large file, the first hasher gets a thread beside the reading."""
    stream: Iterator[bytes] = pieces(request.file.source, request.plan.progress)
    large = _WORTH_THREADS if len(hashers) > 1 else _WORTH_THREADS_FOR_ONE
    if hashers and request.plan.jobs > 1 and request.file.size >= large:
        stream, hashers = _hashed_meanwhile(stream, hashers[0]), hashers[1:]
    size = 0
    for piece in stream:
        size += len(piece)
        for hasher in hashers:
            hasher.update(piece)
    return size


def _hashed_meanwhile(stream: Iterator[bytes], hasher: Hasher) -> Iterator[bytes]:
    waiting: deque[Future[object]] = deque()
    with ThreadPoolExecutor(1) as thread:
        for piece in stream:
            waiting.append(thread.submit(hasher.update, piece))
            yield piece
            if len(waiting) > _PIECES_AHEAD:
                waiting.popleft().result()
        for update in waiting:
            update.result()
