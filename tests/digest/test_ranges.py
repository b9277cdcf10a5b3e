import random
import zlib

import pytest

from adfmeta._digest.ranges import RangeHasher

MIB = 1 << 20


@pytest.mark.parametrize("size", [0, 5, 8 * MIB - 1, 8 * MIB, 8 * MIB + 1])
def test_the_sums_are_zlibs_however_the_bytes_arrive(size):
    chance = random.Random(size)
    data, hasher, done = chance.randbytes(size), RangeHasher(), 0
    while done < size:
        step = chance.choice([0, 1, 70_000, MIB, 3 * MIB + 1])
        hasher.update(data[done : done + step])
        done += step
    sums = b"".join(zlib.crc32(data[at : at + MIB]).to_bytes(4) for at in range(0, size, MIB))
    assert hasher.digest() == sums
    assert hasher.ranges() == ((MIB, sums) if size >= 8 * MIB else None)
