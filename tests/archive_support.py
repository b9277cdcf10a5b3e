"""What the tests of archives do to files and catalogues."""

import sqlite3
from contextlib import closing


def flip(path, at=1):
    """Change one bit, as rot does. A second call undoes it."""
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database, database:
        return database.execute(statement).fetchall()


def open_files(report):
    return {(f["copy"], f["name"]): f["status"] for f in report.to_dict()["files"]}


def kinds(report):
    """The kinds of each reported file's findings, by its last name."""
    names = (file.path.replace("\\", "/").rpartition("/")[2] for file in report.files)
    return {n: [f.kind for f in file.findings] for n, file in zip(names, report.files, strict=True)}
