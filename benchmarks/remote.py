"""Archives as others keep them: in a bucket of an S3 server on this machine, and in a bag."""

import os
import random
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

from benchmarks.harness import ADFMETA, Figure, command, in_turns, memory_ratio, time_ratio
from tests import s3_server

MIB = 1 << 20
OBJECTS, OBJECT_SIZE = 32, 64 * MIB
BAG_FILES = 2000

# The objects go nowhere, so that no disk slows the peer down.
_DOWNLOAD = """
import os, sys, s3fs
client = s3fs.S3FileSystem()
for key in client.find(sys.argv[1]):
    client.get_file(key, os.devnull, max_concurrency=1)
"""


def run(folder: Path) -> Iterator[Figure]:
    yield from bucket(folder)
    yield bag(folder / "bag")


def bucket(folder: Path) -> Iterator[Figure]:
    data, description = _files(folder / "data", OBJECTS, OBJECT_SIZE), folder / "data.hdt"
    command(ADFMETA, "describe", data, "-o", description, repeats=1)
    (server := folder / "server").mkdir()
    url = f"s3://{s3_server.BUCKET}/data/"
    with s3_server.running(server) as client:
        for path in data.iterdir():
            client.put_file(str(path), url + path.name)
        shutil.rmtree(data)
        os.sync()
        with patch.dict(os.environ, s3_server.environment(client.endpoint_url)):
            ours, peer = in_turns(
                [ADFMETA, "verify", url, "--against", description],
                [sys.executable, "-c", _DOWNLOAD, url],
            )
    shutil.rmtree(server)
    work = f"`verify`, {OBJECTS} objects of {OBJECT_SIZE // MIB} MiB on S3"
    yield time_ratio(work, ours.seconds, "only downloading with s3fs", peer.seconds)
    yield memory_ratio(work, ours, "s3fs", peer)


def bag(folder: Path) -> Figure:
    bagit = [sys.executable, "-m", "bagit", "--quiet", "--processes", "2"]
    command(*bagit, _files(folder, BAG_FILES, MIB), repeats=1)
    os.sync()
    ours, peer = in_turns(
        [ADFMETA, "verify", folder, "--jobs", "2"], [*bagit, "--validate", folder]
    )
    work = f"`verify`, a bag of {BAG_FILES:,} files of 1 MiB, SHA-256 and SHA-512"
    return time_ratio(work, ours.seconds, "`bagit.py --validate --processes 2`", peer.seconds)


def _files(folder: Path, count: int, size: int) -> Path:
    folder.mkdir()
    noise = random.Random(0).randbytes(size + count)
    for number in range(count):
        (folder / f"{number}.bin").write_bytes(noise[number : number + size])
    return folder
