"""Shots over the Marmousi model under 300 m of water, by Thorbecke's finite-difference `fdelmodc`.

It needs `fdelmodc` (JanThorbecke/OpenSource) on the PATH, and in MARMOUSI the path of the
velocities, `Simple2D/vp_marmousi_bi` of devitocodes/data. Densities follow Gardner's rule.
"""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from benchmarks.papers.common import NoData

DX, STEP, EVERY, NT = 10.0, 0.004 / 3, 3, 750
OFFSET, WATER_DEPTH = 140 + 20 * np.arange(96), 300.0
GUN, CABLE, AIR = 1, 1, 5
"""In cells: the two depths, and the water above sea level where there is no sea surface."""
BEHIND, AHEAD, DEPTH = 290, 200, 220
"""Cells that are modelled around each shot. Steep reflections come from far beyond the spread."""


def earth() -> np.ndarray:
    """(x, z) velocities in m/s."""
    path = Path(os.environ.get("MARMOUSI", "vp_marmousi_bi"))
    if not (path.is_file() and shutil.which("fdelmodc")):
        raise NoData("Marmousi needs fdelmodc on the PATH, and its velocities' path in MARMOUSI")
    rock = 1000 * np.fromfile(path, "<f4").reshape(1601, 401)[:, 28:]
    rock = ndimage.zoom(ndimage.gaussian_filter(rock, 0.5), 7.5 / DX, order=1).clip(1520, 4400)
    return np.pad(rock, ((0, 0), (round(WATER_DEPTH / DX), 0)), constant_values=1500)[:, :DEPTH]


def _write_su(path: Path, traces: np.ndarray, interval: float) -> None:
    words = {"ns": ("=u2", 114), "d1": ("=f4", 180), "d2": ("=f4", 188), "gx": ("=i4", 80)}
    su = np.zeros(len(traces), words | {"samples": (("=f4", traces.shape[1]), 240)})
    su["ns"], su["d1"], su["d2"], su["samples"] = traces.shape[1], interval, DX, traces
    su.tofile(path)


def shoot(velocity: np.ndarray, free: bool) -> np.ndarray:
    """(channel, time) for a source `BEHIND` cells into `velocity`, with or without a sea surface.

    Without one, the ghosts come from mirror images of the source and the receivers.
    """
    top = 0 if free else AIR
    velocity = np.pad(velocity, ((0, 0), (top, 0)), "edge")
    pulse = np.eye(1, (NT + 12) * EVERY)
    for order, corner, kind in (8, 22, "low"), (2, 5, "high"):
        pulse = signal.sosfilt(signal.butter(order, corner, kind, fs=1 / STEP, output="sos"), pulse)
    depths = [CABLE] if free else [top + CABLE, top - CABLE]
    first, last = BEHIND * DX - OFFSET[-1], BEHIND * DX - OFFSET[0]
    lines = {"xrcv1": first, "xrcv2": last + 1, "dxrcv": 20, "dzrcv": 0}
    keys = {name: ",".join([f"{value}"] * len(depths)) for name, value in lines.items()}
    keys |= dict.fromkeys(("zrcv1", "zrcv2"), ",".join(f"{z * DX}" for z in depths))
    keys |= {
        "xsrc": BEHIND * DX,
        "zsrc": DX * (GUN if free else top),
        "src_orient": 1 if free else 4,
    }
    keys |= {"top": 1 if free else 2, "left": 2, "right": 2, "bottom": 2, "npml": 14}
    keys |= {"ischeme": 1, "dtrcv": STEP * EVERY, "rec_type_vz": 0, "disable_check": 1}
    keys |= {
        "file_cp": "cp.su",
        "file_den": "ro.su",
        "file_src": "pulse.su",
        "src_injectionrate": 1,
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_su(folder / "cp.su", velocity, DX)
        _write_su(folder / "ro.su", np.where(velocity > 1500, 310 * velocity**0.25, 1000), DX)
        _write_su(folder / "pulse.su", pulse, STEP)
        command = ["fdelmodc", *(f"{key}={value}" for key, value in keys.items())]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        record = np.fromfile(folder / "recv_rp.su", "=f4").reshape(len(depths), len(OFFSET), -1)
    record = record[:, ::-1, 60 + 9 : 60 + 9 + NT]  # the pulse's peak becomes time 0
    return record[0] if free else np.float32(-2 * DX) * (record[0] - record[1])


def under(velocity: np.ndarray, cell: int) -> np.ndarray:
    """The part of the earth that is modelled for a shot at some cell."""
    return velocity[cell - BEHIND : cell + AHEAD]
