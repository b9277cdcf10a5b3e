"""The peer for hashing: the usual script. It visits all, reads whole, byte-swaps and hashes."""

import hashlib
import sys
from typing import Any

import h5py
import numpy as np


def digest(path: object) -> str:
    total = hashlib.sha256()

    def add(value: Any) -> None:
        if isinstance(value, str):
            total.update(value.encode())
        else:
            values = np.asarray(value)
            total.update(values.astype(values.dtype.newbyteorder(">")).data)

    def visit(name: str, item: Any) -> None:
        add(name)
        for key, value in item.attrs.items():
            add(key)
            add(value)
        if isinstance(item, h5py.Dataset):
            add(item[()])

    with h5py.File(path) as file:
        file.visititems(visit)
    return total.hexdigest()


if __name__ == "__main__":
    print(digest(sys.argv[1]))
