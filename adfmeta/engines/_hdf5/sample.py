"""The demo's file: a made-up chromatography run."""

from pathlib import Path

import h5py
import numpy as np

_SCANS, _WAVELENGTHS = 6000, 256
_PEAKS = ((2.4, 230, 310.0), (4.1, 273, 820.0), (7.3, 325, 190.0))  # minutes, nanometres, mAU


def write_sample(path: Path) -> None:
    """Write the demo's file, which must not exist yet."""
    noise = np.random.default_rng(1)
    minutes = np.linspace(0, 10, _SCANS)
    nanometres = np.linspace(190, 445, _WAVELENGTHS)
    absorbance = noise.normal(0, 0.8, (_SCANS, _WAVELENGTHS))
    for time, colour, height in _PEAKS:
        elution = np.exp(-(((minutes - time) / 0.12) ** 2))
        absorbance += height * np.outer(elution, np.exp(-(((nanometres - colour) / 25) ** 2)))
    with h5py.File(path, "x") as file:
        file["detector/absorbance"] = absorbance.astype(np.float32)
        file["detector/absorbance"].attrs["unit"] = "mAU"
        file["detector/time"] = minutes
        file["detector/time"].attrs["unit"] = "min"
        pressure = noise.normal(180, 0.5, _SCANS)
        file.create_dataset("pump/pressure", data=pressure, maxshape=(None,), compression="gzip")
        file["pump/pressure"].attrs["unit"] = "bar"
        file.create_group("sample").attrs.update(name="caffeine standard", vial=7, volume_ul=5.0)


def spoil_sample(path: Path) -> None:
    """Change one attribute and one bit of one value, for the demo to find."""
    with h5py.File(path, "r+") as file:
        file["sample"].attrs["vial"] = 8
        absorbance = file["detector/absorbance"]
        value = np.array(absorbance[2460, 83])
        absorbance[2460, 83] = (value.view(np.uint32) ^ np.uint32(1)).view(np.float32)
