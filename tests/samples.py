"""HDF5 files for the tests, and ways to look at them and to harm them."""

from contextlib import contextmanager

import h5py
import numpy as np


@contextmanager
def changing(path):
    with h5py.File(path, "r+") as file:
        yield file


def flip(path, offset, bit=0):
    with open(path, "r+b") as file:
        file.seek(offset)
        (byte,) = file.read(1)
        file.seek(offset)
        file.write(bytes([byte ^ 1 << bit]))


def found(report):
    return [(finding.kind, finding.path) for finding in report.findings]


def write_run(path, **options):
    """Only ADF's own types. In blocks of 2 x 4 x 5, /cube has three."""
    with h5py.File(path, "w", **options) as file:
        file.attrs["site"] = "lab 3"
        file["cube"] = np.arange(120, dtype="i4").reshape(6, 4, 5)
        file["cube"].attrs["unit"] = "mV"
        file.create_dataset("g/line", data=np.arange(10.0), maxshape=(None,), chunks=(3,))
        file["g/count"] = np.int16(7)
        file["g/title"] = "Hällo"
        file["g/h/labels"] = ["a", "bc", ""]
        file["g"].attrs["n"] = np.int32(3)
    return path


def write_everything(path, **options):
    """Each kind of type, dataspace and link that h5py can write."""
    text = h5py.string_dtype()
    record = np.dtype([("n", ">i2"), ("name", text), ("xy", "f4", (2,)), ("tag", "S3")], align=True)
    with h5py.File(path, "w", **options) as file:
        data = file.create_group("data")
        for code in "i1", "u2", "i4", "u8", "f2", "f4", "f8", "c8", "?", "S4", "V3":
            values = np.arange(6).astype("u1" if code != "S4" else code)
            data[code] = (
                np.frombuffer(bytes(range(18)), code) if code == "V3" else values.astype(code)
            )
        data["records"] = np.array([(1, "ä", (1, 2), b"ab"), (2, "", (3, 4), b"")], record)
        data["colours"] = np.array([0, 2], h5py.enum_dtype({"red": 0, "blue": 2}, "u1"))
        data.create_dataset("ragged", (2,), h5py.vlen_dtype("i4"))[0] = [1, 2, 3]
        data["words"] = np.array(["one", "zwölf"], text)
        data["scalar"], data["null"], data["empty"] = 2.5, h5py.Empty("f4"), np.zeros((0, 3))
        data.create_dataset("packed", data=np.arange(4000), compression="gzip", shuffle=True)
        data.create_dataset("sparse", (50, 50), "i2", chunks=(10, 10), fillvalue=3)[11, 12] = 1
        data["objects"] = np.array([data["i4"].ref, h5py.Reference()], h5py.ref_dtype)
        data["regions"] = np.array([data["i4"].regionref[1:3]], h5py.regionref_dtype)
        file["type"] = record
        file["type"].attrs["version"] = 2
        data.attrs.update(
            text="ü", number=1, real=0.5, list=[1, 2], none=h5py.Empty("i1"), yes=True
        )
        data["i4"].attrs["big"] = np.uint64(2**63)
        links = file.create_group("links")
        links["soft"], links["outside"] = h5py.SoftLink("/data/i4"), h5py.ExternalLink("x.h5", "/y")
        links["again"], links["cycle"] = data["i4"], links
        links[b"caf\xe9"] = 1
        layout = h5py.VirtualLayout((4,), "i4")
        layout[1:3] = h5py.VirtualSource("other.h5", "/z", (2,))
        file.create_virtual_dataset("virtual", layout)
    return path


def contents(path, ignored=("ADF_CHECKSUM", "adf-hdf-checksum-algorithm")):
    """All that h5py shows of a file, by path, apart from a seal. No link is followed."""
    seen, result = {}, {}
    with h5py.File(path) as file:

        def plain(value):
            if isinstance(value, h5py.RegionReference):
                space = value and h5py.h5r.get_region(value, file.id)
                return bool(value) and (plain_name(value), space.get_select_bounds())
            if isinstance(value, h5py.Reference):
                return bool(value) and plain_name(value)
            if not isinstance(value, np.ndarray | np.generic):
                return repr(value)
            if value.dtype.names:
                return [(name, plain(value[name])) for name in value.dtype.names]
            if value.dtype.hasobject:
                return value.shape, [plain(item) for item in value.ravel()]
            native = value.astype(value.dtype.newbyteorder("="))
            return value.shape, str(native.dtype), str(native.dtype.metadata), native.tobytes()

        def plain_name(reference):
            return h5py.h5o.get_info(file[reference].id).addr

        waiting = [(b"", file["/"])]
        while waiting:
            place, item = waiting.pop()
            if (home := seen.setdefault(item.id, place)) != place:
                result[place] = "link", home
                continue
            entry = result[place] = {
                name: plain(item.attrs[name]) for name in item.attrs if name not in ignored
            }
            if isinstance(item, h5py.Dataset):
                entry[None] = "virtual" if item.is_virtual else plain(item[()])
            elif isinstance(item, h5py.Datatype):
                entry[None] = plain(np.empty(0, item.dtype))
            for name in sorted(item.id, reverse=True) if isinstance(item, h5py.Group) else ():
                if place + b"/" + name == b"/check-sums":
                    continue
                if item.id.links.get_info(name).type == h5py.h5l.TYPE_HARD:
                    waiting.append((place + b"/" + name, item[name]))
                else:
                    result[place + b"/" + name] = item.id.links.get_val(name)
    return result
