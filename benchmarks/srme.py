"""`srme` on wave-equation lines and field gathers, and its speed beside PyLops' MDC.

The lines are modelled into the benchmarks' folder where they are absent, at ten minutes each.
"""

import importlib.util
import shlex
import shutil
import subprocess
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import segyio
import yaml
from scipy import fft, signal
from threadpoolctl import threadpool_limits

import unecho
from benchmarks import wave_line
from benchmarks.papers.common import ROOT, panels, public_file, save, show, table
from benchmarks.processes import UNECHO, measure

EARTHS = ("deep", "slope", "shelf")
HERE = {"cluster": {"workers": 0}}
SURADON = (
    "suradon choose=1 offref=3100 pmin=-200 pmax=700 dp=14 pmula=200 pmulb=100 f1=50 f2=60 "
    "prewhite=.05 ninterp=0"
)
F = segyio.TraceField


def modelled(folder: Path, earth: str, seed: int = 1) -> Path:
    line = folder / f"{earth}{seed}"
    if not (line / "velocity.csv").exists():
        wave_line.model(line, earth, seed, 240)
    return line


def corrected(data: Path, velocity: Path, out: Path, before: list[Any], after: list[Any]) -> Path:
    steps = [*before, {"sort": "cdp"}, {"nmo": {"velocity": str(velocity)}}, *after, {"write": out}]
    with warnings.catch_warnings(action="ignore"):
        unecho.run(
            {"input": {"path": str(data), "gather": "shot"}, "steps": steps} | HERE, force=True
        )
    return out


def scores(result: Path, answer: Path) -> str:
    with np.errstate(divide="ignore"):
        found = wave_line.score(result, answer)
    if np.isinf(found["stack"]):
        return "unchanged"
    return "{gathers:.1f} / {near:.1f} / {stack:.1f}".format(**found)


def by_suradon(gathers: Path, out: Path) -> Path:
    """NMO-corrected gathers after Seismic Unix's demultiple, with their mutes restored."""
    shutil.copy(gathers, out)
    with segyio.open(out, "r+", ignore_geometry=True) as file:
        words = {"cdp": ("=i4", 20), "offset": ("=i4", 36), "ns": ("=u2", 114), "dt": ("=u2", 116)}
        traces = np.zeros(file.tracecount, words | {"samples": (("=f4", wave_line.NT), 240)})
        traces["cdp"], traces["offset"] = (file.attributes(word)[:] for word in (F.CDP, F.offset))
        traces["ns"], traces["dt"], traces["samples"] = wave_line.NT, 4000, file.trace.raw[:]
        full = np.bincount(traces["cdp"])[traces["cdp"]] == 60
        given = traces[full].tobytes()
        done = subprocess.run(shlex.split(SURADON), input=given, capture_output=True, check=True)
        samples = traces["samples"].copy()
        samples[full] = np.frombuffer(done.stdout, traces.dtype)["samples"] * (samples[full] != 0)
        file.trace.raw[:] = samples
    return out


def quality(folder: Path, seed: int = 1) -> str:
    """Each stage of workflows/marine.yaml, beside Radon alone."""
    flow = yaml.safe_load((ROOT / "workflows/marine.yaml").read_text())["steps"]
    on_shots, columns, work = flow[: flow.index("srme") + 1], [], folder / "work"
    for earth in EARTHS:
        line = modelled(folder, earth, seed)
        data, clean, velocity = (line / n for n in ("data.sgy", "primaries.sgy", "velocity.csv"))
        answer = corrected(clean, velocity, work / "answer.sgy", [], [])
        raw, first = work / "raw.sgy", work / "srme.sgy"
        radon = corrected(data, velocity, work / "radon.sgy", [], [{"write": raw}, "demultiple"])
        both = corrected(
            data, velocity, work / "both.sgy", on_shots, [{"write": first}, "demultiple"]
        )
        peer = by_suradon(raw, work / "su.sgy") if shutil.which("suradon") else None
        alone = corrected(clean, velocity, work / "alone.sgy", ["srme"], [])
        files = raw, peer, radon, first, both, alone
        columns.append([scores(file, answer) if file else "not installed" for file in files])
    names = ["Input", "`suradon`", "`demultiple`", "`srme`", "`srme`, then `demultiple`"]
    return table(["", *EARTHS], zip([*names, "`srme` on the answer"], *columns, strict=True))


def _with_bubble(shots: np.ndarray) -> np.ndarray:
    wavelet = np.zeros(90)
    wavelet[[0, 28, 56, 84]] = 1, 0.35, 0.15, 0.05
    return signal.lfilter(wavelet, 1, shots)


def _with_varying_source(shots: np.ndarray) -> np.ndarray:
    strength, delay = np.random.default_rng(1).normal((1, 0), (0.1, 0.002), (len(shots), 1, 1, 2)).T
    response = strength.T * np.exp(-2j * np.pi * fft.rfftfreq(1024, 0.004) * delay.T)
    return fft.irfft(fft.rfft(shots, 1024) * response)[..., : wave_line.NT]


CHANGES: dict[str, tuple[Callable[[np.ndarray], np.ndarray], slice, slice]] = {
    "Every second shot, and a bubble": (_with_bubble, slice(0, None, 2), slice(None)),
    "Every third shot": (np.asarray, slice(0, None, 3), slice(None)),
    "Every second channel": (np.asarray, slice(None), slice(0, None, 2)),
    "Shots that vary by 10% and 2 ms": (_with_varying_source, slice(None), slice(None)),
}
"""What is done to data and answer alike, and the shots and channels that are kept."""


def _rewritten(source: Path, target: Path, change: Callable, shots: slice, channels: slice) -> Path:
    layout = np.dtype([("header", "V240"), ("samples", ">f4", wave_line.NT)])
    traces = np.fromfile(source, layout, offset=3600).reshape(-1, len(wave_line.OFFSET))
    traces["samples"] = change(traces["samples"].astype(float))
    with source.open("rb") as file:
        target.write_bytes(file.read(3600) + traces[shots, channels].tobytes())
    return target


def geometries(folder: Path, seed: int = 1) -> str:
    """The `slope` line as other surveys would have recorded it."""
    line, work, rows = modelled(folder, "slope", seed), folder / "work", []
    work.mkdir(exist_ok=True)
    velocity = line / "velocity.csv"
    for name, change in CHANGES.items():
        data, clean = (
            _rewritten(line / file, work / file, *change) for file in ("data.sgy", "primaries.sgy")
        )
        answer = corrected(clean, velocity, work / "answer.sgy", [], [])
        radon = corrected(data, velocity, work / "radon.sgy", [], ["demultiple"])
        both = corrected(data, velocity, work / "both.sgy", ["srme"], ["demultiple"])
        rows.append((name, scores(radon, answer), scores(both, answer)))
    return table(["`slope`", "`demultiple`", "`srme`, then `demultiple`"], rows)


def field_gather(path: Path, **options: Any) -> tuple[np.ndarray, ...]:
    """A file's last gather, nearest trace first: as it is, after `srme`, its offsets and times."""
    with warnings.catch_warnings(action="ignore"):
        dataset = unecho.open(path, **options)
        done = dataset.unecho.srme().compute()
    offset = np.abs(dataset.offset.values[-1])
    order = np.argsort(offset)
    before, after = (gathers.amplitude[-1].values[order] for gathers in (dataset, done))
    return before, after, offset[order], dataset.time.values


def first_multiple_db(
    before: np.ndarray, after: np.ndarray, offset: np.ndarray, times: np.ndarray, floor: float
) -> float:
    """The fall in energy on the ten nearest traces, from 50 ms above the multiple to 110 below."""
    window = np.abs(times - np.hypot(2 * floor, offset[:10, None] / 1500) - 0.03) < 0.08
    return float(10 * np.log10((before[:10][window] ** 2).sum() / (after[:10][window] ** 2).sum()))


def field(folder: Path) -> str:
    """The fall of the first multiple on field gathers. It also draws the first of them."""
    gathers = [
        (public_file("field/oz30.sgy"), {}, 1.308, 4.4),
        (public_file("field/viking_small.segy"), {"gather": "shot"}, 0.49, None),
        (public_file("field/viking_cmp807.sgy"), {}, 0.49, None),
    ]
    rows = []
    for path, options, floor, end in gathers:
        before, after, offset, times = field_gather(path, **options)
        changed = times[(before != after)[:10].any(axis=0)][0]
        fall = first_multiple_db(before, after, offset, times, floor)
        rows.append((path.name, f"{2 * floor:.2f} s", fall, f"{changed:.2f} s"))
        if end:
            figure, axes = panels(3, width=3.4, height=4.6)
            shown, clip = (times > floor - 0.2) & (times <= end), None
            parts = {"Before": before, "After srme": after, "Removed": before - after}
            for panel, (title, traces) in zip(axes, parts.items(), strict=True):
                gained = (traces * times**1.5)[:, shown]
                clip = show(panel, gained, offset, times[shown], title, clip=clip)
            save(figure, f"srme_{path.stem}", "")
    return table(["Data", "First multiple", "It falls by (dB)", "Nothing changes above"], rows)


def _mdc_seconds(data: Path, **tuning: Any) -> float:
    """One prediction by PyLops, on the dense matrices: their transform, and the operator."""
    from pylops.waveeqprocessing import MDC

    with segyio.open(data, ignore_geometry=True) as file:
        shots = file.trace.raw[:].reshape(-1, len(wave_line.OFFSET), wave_line.NT)
    behind, length = len(wave_line.OFFSET) + 4, 2 * wave_line.NT
    nodes = len(shots) + behind
    dense = np.zeros((length, nodes, nodes), "f4" if tuning else "f8")
    for number, shot in enumerate(shots):
        source, receivers = behind + number, behind + number - 5 - np.arange(len(shot))
        dense[: wave_line.NT, source, receivers] = dense[: wave_line.NT, receivers, source] = shot.T
    start = time.process_time()
    kernel = fft.rfft(dense, axis=0)[: 360 if tuning else None]
    operator = MDC(kernel, length, nodes, 0.004, 25.0, twosided=False, saveGt=False, **tuning)
    operator @ dense.ravel()
    return time.process_time() - start


def speed(folder: Path) -> str:
    """Processor time on one core, for the `deep` line."""
    data, times = modelled(folder, "deep") / "data.sgy", []
    flow = {"input": {"path": str(data), "gather": "shot"}} | HERE
    flow["steps"] = ["srme", {"write": folder / "work/srme.sgy"}]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for _ in range(4):
            start = time.process_time()
            unecho.run(flow, force=True)
            times.append(time.process_time() - start)
        ours = float(np.median(times[1:]))
        rows = [("`srme`, from SEG-Y to SEG-Y", ours, "")]
        if importlib.util.find_spec("pylops"):
            tuned = {"usematmul": True, "fftengine": "scipy"}
            for name, tuning in ("at its defaults", {}), ("tuned, to 60 Hz in float32", tuned):
                theirs = _mdc_seconds(data, **tuning)
                rows.append((f"One prediction by `MDC`, {name}", theirs, f"{ours / theirs:.0%}"))
    return table(["Work", "Processor seconds", "`srme`'s share of that"], rows)


def growth(folder: Path) -> str:
    """Whole runs on two workers, on ray-traced lines."""
    rows, data, work = [], folder / "growth.sgy", folder / "work"
    work.mkdir(exist_ok=True)
    for shots, channels, spacing, samples, interval in [
        (240, 120, 25, 750, 4),
        (2400, 120, 25, 750, 4),
        (320, 480, 12.5, 3000, 2),
    ]:
        recipe = {
            "layers": [{"thickness": 600, "vp": 1500, "vs": 0}],
            "sediments": {"vp": 1700},
            "spreading": True,
            "recording": {"samples": samples, "interval_ms": interval},
            "shots": {
                "count": shots,
                "spacing": 25,
                "offsets": {"first": 125, "spacing": spacing, "count": channels},
            },
        }
        (work / "recipe.yaml").write_text(yaml.safe_dump(recipe))
        measure(*UNECHO, "synth", work / "recipe.yaml", data, "--force", "--no-primaries")
        flow = {"input": {"path": str(data), "gather": "shot"}, "cluster": {"workers": 2}}
        (work / "flow.yaml").write_text(
            yaml.safe_dump(flow | {"steps": ["srme", {"write": "out.sgy"}]})
        )
        run = measure(*UNECHO, "run", work / "flow.yaml", "--force", "--json")
        size = f"{shots:,} shots of {channels} x {samples:,}"
        each = 1000 * run.record["timings"]["worker_seconds"]["srme"] / shots
        rows.append((size, run.seconds, each, f"{run.largest_child_bytes / 1e9:.2f} GB"))
    data.unlink()
    return table(["Line", "Seconds", "Worker time a shot (ms)", "Largest worker"], rows)
