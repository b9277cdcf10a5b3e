"""What a repair fetches from another copy, and what the sums of ranges add to a description."""

import random
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from benchmarks.harness import ADFMETA, Figure, command, time_ratio

MIB = 1 << 20
SIZE = 4096 * MIB


def run(folder: Path, size: int = SIZE) -> Iterator[Figure]:
    (data := folder / "data").mkdir()
    path, description = data / "large.bin", folder / "data.ttl"
    noise = random.Random(0).randbytes(MIB + size // MIB)
    with open(path, "wb") as file:
        file.writelines(noise[number : number + MIB] for number in range(size // MIB))
    command(ADFMETA, "describe", data, "-o", description, repeats=1)
    stored, whole = description.stat().st_size, f"{size // MIB:,} MiB"
    share = f"{stored / size:.5%}"
    yield Figure("a description with the sums of ranges", f"{stored:,} bytes", whole, share)

    with open(path, "r+b") as file:
        file.seek(size // 2 - 2048)  # so that the block lies in two ranges
        file.write(bytes(4096))
    sent: list[int] = []
    with _server(noise, size, sent) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        copy = f"http://127.0.0.1:{server.server_port}/"
        ours = command(ADFMETA, "repair", data, "--against", description, "--from", copy, repeats=1)
        server.shutdown()
    work = f"`repair` of one bad block in {whole}"
    yield Figure(f"{work}: fetched", f"{sum(sent) / MIB:.3g} MiB", whole, f"{sum(sent) / size:.3%}")
    peer = command("sha256sum", path, repeats=1)
    yield time_ratio(work, ours.seconds, "`sha256sum`", peer.seconds)


def _server(noise: bytes, size: int, sent: list[int]) -> HTTPServer:
    """Serves the sound file, and counts in `sent` the bytes that are asked for."""

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self) -> None:
            self.send_response(200)
            self.send_header("Content-Length", str(size))
            self.end_headers()

        def do_GET(self) -> None:
            start, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
            sent.append(last + 1 - start)
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{last}/{size}")
            self.send_header("Content-Length", str(sent[-1]))
            self.end_headers()
            pieces = (noise[n : n + MIB] for n in range(start // MIB, last // MIB + 1))
            self.wfile.write(b"".join(pieces)[start % MIB :][: sent[-1]])

        def log_message(self, *_: object) -> None:
            pass

    return HTTPServer(("127.0.0.1", 0), Handler)
