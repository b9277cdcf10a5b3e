"""SeaweedFS as an S3 server on 127.0.0.1, with made-up keys. The benchmarks use it too."""

import http.client
import json
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

KEY, SECRET = "made-up-key", "made-up-secret"
BUCKET = "lab"
WEED = shutil.which("weed")

# Without these three, it listens on all addresses and sends telemetry.
_LOCAL_ONLY = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]
_PORTS = [f"{p}.port{end}" for p in ("master", "volume", "filer", "s3") for end in ("", ".grpc")]
_UNUSED_PORTS = "s3.port.iceberg", "s3.port.lance"  # only later releases have them


def environment(endpoint: str) -> dict[str, str]:
    """All that a client needs, and nothing of the user's own account."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_SESSION_TOKEN": "",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "no_proxy": "127.0.0.1",
    }


@contextmanager
def running(folder: Path) -> Iterator[Any]:
    """An s3fs client of a new server that has one empty bucket."""
    import s3fs

    assert WEED
    account = {"accessKey": KEY, "secretKey": SECRET}
    identity = {"name": "tests", "credentials": [account], "actions": ["Admin", "Read", "Write"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    with ExitStack() as stack:
        probes = (stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in _PORTS)
        ports = {name: probe.getsockname()[1] for name, probe in zip(_PORTS, probes, strict=True)}
    command = [WEED, "server", "-s3", "-s3.config=s3.json", *_LOCAL_ONLY, "-dir=."]
    command += [f"-{name}={port}" for name, port in ports.items()]
    usage = subprocess.run([WEED, "server", "-h"], capture_output=True, text=True).stderr
    command += [f"-{name}=0" for name in _UNUSED_PORTS if name in usage]
    command += ["-master.volumeSizeLimitMB=1024", "-volume.max=64"]  # each bucket takes seven
    with open(folder / "output", "wb") as output:
        logs_here = {**os.environ, "TMPDIR": str(folder)}
        server = subprocess.Popen(command, cwd=folder, env=logs_here, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + 120
        while True:
            with suppress(OSError), socket.create_connection(("127.0.0.1", ports["s3.port"])):
                break
            assert server.poll() is None, (folder / "output").read_text()
            assert time.monotonic() < deadline
            time.sleep(0.1)
        endpoint = f"http://127.0.0.1:{ports['s3.port']}"
        client = s3fs.S3FileSystem(
            key=KEY, secret=SECRET, endpoint_url=endpoint, use_listings_cache=False
        )
        # The first write waits for volumes. If it timed out, it could land late and undo another.
        client.read_timeout = 120
        client.mkdir(BUCKET)
        client.pipe_file(f"{BUCKET}/first", b"first")
        client.rm_file(f"{BUCKET}/first")
        client.filer_port = ports["filer.port"]
        yield client
    finally:
        server.kill()  # it is slow to stop by itself
        server.wait()
        for port in ports.values():
            for leftover in Path("/tmp").glob(f"seaweedfs-*-{port}.sock"):
                leftover.unlink()


def touch(client: Any, keys: list[str]) -> None:
    """Make empty objects by SeaweedFS's own interface, which is much quicker than signing each."""
    with closing(http.client.HTTPConnection("127.0.0.1", client.filer_port)) as filer:
        for key in keys:
            filer.request("PUT", f"/buckets/{BUCKET}/{key}", b"")
            answer = filer.getresponse()
            assert answer.read() and answer.status == 201
