"""A web server on 127.0.0.1 that fails on request. It speaks a little S3 as well."""

import re
import threading
import zlib
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, name = self.server, unquote(self.path.partition("?")[0])[1:]
        query = parse_qs(self.path.partition("?")[2])
        server.requests.append(
            ("LIST" if "list-type" in query else self.command, name, self.headers)
        )
        if "list-type" in query:
            self.send_listing(name.rstrip("/"), query.get("prefix", [""])[0])
            return
        content = server.files.get(name)
        fault = server.faults.pop(0) if server.faults and self.command == "GET" else None
        fault = server.always or fault
        if isinstance(fault, tuple):
            self.answer(*fault)
        elif self.command == "HEAD" and not server.takes_head:
            self.answer(403)
        elif content is None:
            self.answer(404)
        else:
            self.send_file(content, fault)

    do_HEAD = do_GET

    def send_listing(self, bucket, prefix):
        rows = (
            f"<Contents><Key>{name[len(bucket) + 1 :]}</Key><Size>{len(data)}</Size></Contents>"
            for name, data in sorted(self.server.files.items())
            if name.startswith(f"{bucket}/{prefix}")
        )
        self.answer(200, {}, f"<ListBucketResult>{''.join(rows)}</ListBucketResult>".encode())

    def send_file(self, content, fault):
        status, headers = 200, {"ETag": f'"{zlib.crc32(content)}"'}
        span = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        if span and self.server.takes_ranges:
            start, last = int(span[1]), int(span[2] or len(content) - 1)
            status, headers["Content-Range"] = 206, f"bytes {start}-{last}/{len(content)}"
            content = content[start : last + 1]
        headers["Content-Length"] = len(content)
        if callable(fault):
            fault = fault()
        self.close_connection = fault is not None
        self.answer(status, headers, content[:fault])

    def answer(self, status, headers=(), body=b""):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            if value is None:
                self.close_connection = True
            else:
                self.send_header(name, value)
        self.end_headers()
        with suppress(OSError):
            self.wfile.write(body if self.command == "GET" else b"")

    def handle(self):
        with suppress(ConnectionError):  # a client may stop after the start of a file
            super().handle()

    def log_message(self, *_):
        pass


@contextmanager
def serving():
    """Put bytes in `.files`. Each GET takes the next of `.faults`: a number of bytes to hang up
    after, (status, headers, body) to answer with, or a function to call that gives the former.
    `.always` is an answer to all requests. A header with the value None is left out."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.files, server.faults, server.requests = {}, [], []
        server.always = None
        server.takes_ranges = server.takes_head = True
        server.reads = lambda: [name for method, name, _ in server.requests if method == "GET"]
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
