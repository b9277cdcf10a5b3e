"""What format version 1 stored opens whole and verifies. These files are never regenerated.

The history, the HDT file and the journal beside them are tested with their formats.
"""

import shutil

import pytest
from samples import changing, found
from support import DATA

import adfmeta

V1 = DATA / "v1"
ROOT_DIGEST = "f9f2ccdc344041e732a2a34d702f6f56916c2eadf12c813d6d6b27f25622b02c"


@pytest.fixture
def sealed(tmp_path):
    return shutil.copyfile(V1 / "sealed.h5", tmp_path / "sealed.h5")


def test_the_seal_of_every_kind_of_object(sealed):
    assert adfmeta.hash(sealed) == adfmeta.verify(sealed).files[0].recorded_digest == ROOT_DIGEST
    assert adfmeta.verify(sealed)
    with changing(sealed) as file:
        file["data"].attrs["number"] = 2
    assert found(adfmeta.verify(sealed)) == [("attribute", "/data")]
    assert adfmeta.seal(sealed, changed="/data") and adfmeta.verify(sealed)


@pytest.mark.parametrize("name", ["description.ttl", "description.hdt"])
def test_the_description(name):
    assert adfmeta.validate(V1 / name)
    report = adfmeta.verify(V1 / "archive", against=V1 / name)
    assert report and len(report.files) == 5
