"""What the conditioning steps cost, what they mend, and what they leave alone.

    python -m benchmarks.conditioning speed
    python -m benchmarks.conditioning clean LINE... [--field FOLDER]
    python -m benchmarks.conditioning faults LINE
    python -m benchmarks.conditioning line LINE --scratch FOLDER
    python -m benchmarks.conditioning picture LINE --png FILE

LINE is a folder made by `wave_line.py model`; `line` and `picture` also need its `spoil`. Figures
in dB are the energy of the unspoilt data over that of the difference from it.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import segyio
from scipy import signal
from threadpoolctl import threadpool_limits

import unecho
from benchmarks import known_answer, wave_line
from benchmarks.papers.common import table
from tests.support import memory_stream, snr_db, through, whole
from unecho.methods import all_steps
from unecho.methods.base import Step, bind

OFFSET = wave_line.OFFSET.astype(float)
BAND = {"frequencies": [3, 7, 70, 90]}
SOFTEN = signal.butter(4, [6, 70], "band", fs=250, output="sos")
SHOTS = range(10, 240, 12)

Spoiling = Callable[[np.ndarray, np.random.Generator], np.ndarray]


def step(name: str, **options: object) -> Step:
    return all_steps()[name](**options)


def run(gather: np.ndarray, offset: np.ndarray, *names: str, interval: float = 0.004) -> np.ndarray:
    steps = (step(name, **(BAND if name == "bandpass" else {})) for name in names)
    return whole(through(memory_stream(gather, offset, interval=interval), *steps)).amplitude[0]


def shots(path: Path, numbers: range = SHOTS) -> np.ndarray:
    with segyio.open(path, ignore_geometry=True) as file:
        return np.array([file.trace.raw[120 * n : 120 * (n + 1)] for n in numbers])


def ray_traced(seed: int, noise: float, jitter: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A 96 x 1500 gather before and after NMO, and its offsets."""
    random, earth = np.random.default_rng(seed), known_answer.Earth.draw(seed)
    offset = np.sort(150 + 50 * np.arange(96) + random.uniform(-jitter, jitter, 96))
    raw = earth.record(offset, range(3))
    raw += known_answer.noise_like(raw, noise, random)
    return raw, known_answer.nmo(raw, offset, earth), offset


@threadpool_limits.wrap(1)
def speed() -> str:
    raw, flat, offset = ray_traced(1, 0.03, 0)
    random = np.random.default_rng(0)
    faulty = SPOILINGS["swell to 5 Hz"](raw.copy(), random)
    for name in "spike", "hiss", "weak", "reversed":
        faulty = SPOILINGS[name](faulty, random)
    velocity = np.transpose(known_answer.Earth.draw(1).stacking_velocity()).tolist()
    cases = {
        "demultiple": (step("demultiple"), flat),
        "edit_traces": (step("edit_traces"), raw),
        "edit_traces, four faults": (step("edit_traces"), faulty),
        "remove_swell": (step("remove_swell"), raw),
        "remove_swell, with swell": (step("remove_swell"), faulty),
        "bandpass": (step("bandpass", **BAND), raw),
        "resample to 8 ms": (step("resample", interval_ms=8), raw),
        "gain, time_power": (step("gain", time_power=2), raw),
        "gain, divergence": (step("gain", spherical_divergence=True, velocity=velocity), raw),
        "gain, agc_ms": (step("gain", agc_ms=500), raw),
        "gain, balance": (step("gain", balance=True), raw),
        "static": (step("static", shift_ms=9), raw),
        "mute, auto": (step("mute", top_ms="auto"), raw),
        "stack": (step("stack"), flat),
        "stack, angle_range": (step("stack", angle_range="mid", velocity=velocity), flat),
    }
    rows = []
    for name, (chosen, gather) in cases.items():
        stream = memory_stream(np.tile(gather, (8, 1, 1)), offset)
        apply, block, seconds = bind(chosen, stream).apply, whole(stream), []
        for _ in range(8):
            start = time.process_time()
            apply(block)
            seconds.append(time.process_time() - start)
        rows.append((name, 1000 * min(seconds) / 8))
    return table(["Step", "ms a gather"], rows)


def clean_gathers(lines: list[Path]) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    for line in lines:
        for gather in shots(line / "data.sgy"):
            yield f"{line.name} shots", gather, OFFSET, 0.004
        gathers = unecho.open(line / "data.sgy", gather="cdp").isel(cdp=slice(8, None, 29))
        flat = gathers.unecho.nmo(velocity=line / "velocity.csv")
        arrays = gathers.amplitude.values, flat.amplitude.values, gathers.offset.values
        for gather, corrected, offset in zip(*arrays, strict=True):
            yield f"{line.name} CDPs", gather, offset, 0.004
            yield f"{line.name} after NMO", corrected, offset, 0.004
            yield (
                f"{line.name} NMO, soft mute",
                signal.sosfiltfilt(SOFTEN, corrected),
                offset,
                0.004,
            )
    for seed, (noise, jitter) in enumerate([(0.03, 0), (0, 0), (0.03, 20), (0.5, 10)]):
        raw, flat, offset = ray_traced(seed, noise, jitter)
        yield "ray-traced", raw, offset, 0.004
        yield "ray-traced after NMO", flat, offset, 0.004
        yield "ray-traced at 2 ms", signal.resample_poly(raw, 2, 1, axis=1), offset, 0.002
        yield "ray-traced at 8 ms", signal.resample_poly(raw, 1, 2, axis=1), offset, 0.008


def clean(lines: list[Path], field: Path | None) -> None:
    cases = list(clean_gathers(lines))
    for path in sorted(field.glob("*.s*gy")) if field else ():
        with segyio.open(path, ignore_geometry=True) as file:
            traces, offset = file.trace.raw[:120], file.attributes(37)[:120]
            cases.append((path.name, traces, offset, segyio.tools.dt(file) / 1e6))
    scores: dict[str, list[list[float]]] = {}
    for name, gather, offset, interval in cases:
        gather = gather.astype(np.float32)
        both = (run(gather, offset, s, interval=interval) for s in ("edit_traces", "remove_swell"))
        scores.setdefault(name, []).append(
            [np.inf if (result == gather).all() else snr_db(result, gather) for result in both]
        )
    print(f"{'':28} gathers  changed  worst, edit_traces  worst, remove_swell")
    for name, values in scores.items():
        changed, (edit, swell) = np.isfinite(values).any(axis=1).sum(), np.min(values, axis=0)
        print(f"{name:28} {len(values):7} {changed:8} {edit:16.1f} dB {swell:17.1f} dB")


def on_traces(
    change: Callable[[np.ndarray, float, np.random.Generator], np.ndarray],
    width: int = 1,
    first: int | None = None,
) -> Spoiling:
    """`change` takes some neighbouring traces and the rms of the gather's later half."""

    def spoil(gather: np.ndarray, random: np.random.Generator) -> np.ndarray:
        start = random.integers(2, len(gather) - width - 2) if first is None else first
        rows = np.arange(start, start + width)
        level = np.median(gather[:, gather.shape[1] // 2 :].std(axis=1))
        gather[rows] = change(gather[rows], level, random)
        return gather

    return spoil


def noise(ratio: float, samples: int | None = None) -> Callable[..., np.ndarray]:
    def change(traces: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
        start = random.integers(traces.shape[1] - samples) if samples else 0
        part = traces[:, start : start + (samples or traces.shape[1])]
        part += ratio * level * random.normal(size=part.shape)
        return traces

    return change


def hum(traces: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
    return traces + 3 * level * np.sin(0.4 * np.pi * np.arange(traces.shape[1]) + random.random())


def swell(highest: float, width: int, bursts: int) -> Spoiling:
    def change(traces: np.ndarray, level: float, random: np.random.Generator) -> np.ndarray:
        band = signal.butter(4, [1, highest], "band", fs=250, output="sos")
        waves = signal.sosfilt(band, random.normal(size=(len(traces), 800)))[:, 500:]
        start = random.integers(traces.shape[1] - 300)
        traces[:, start : start + 300] += 8 * level * np.hanning(300) * waves / waves.std()
        return traces

    def spoil(gather: np.ndarray, random: np.random.Generator) -> np.ndarray:
        for _ in range(bursts):
            gather = on_traces(change, width)(gather, random)
        return gather

    return spoil


SPOILINGS: dict[str, Spoiling] = {
    "spike": on_traces(noise(300, 1)),
    "spike of 5 samples": on_traces(noise(100, 5)),
    "burst of 200 ms": on_traces(noise(30, 50)),
    "burst on 3 channels": on_traces(noise(30, 50), 3),
    "hiss": on_traces(noise(5)),
    "hiss on 4 channels": on_traces(noise(5), 4),
    "hiss on 8 channels": on_traces(noise(5), 8),
    "hiss on the first channel": on_traces(noise(15), first=0),
    "hiss on the last channel": on_traces(noise(5), first=-1),
    "hum": on_traces(hum),
    "weak": on_traces(lambda traces, *_: 0.01 * traces),
    "weak on 3 channels": on_traces(lambda traces, *_: 0.1 * traces, 3),
    "weak first channel": on_traces(lambda traces, *_: 0.1 * traces, first=0),
    "reversed": on_traces(lambda traces, *_: -traces),
    "reversed on 2 channels": on_traces(lambda traces, *_: -traces, 2),
    "reversed first channel": on_traces(lambda traces, *_: -traces, first=0),
    "reversed last channel": on_traces(lambda traces, *_: -traces, first=-1),
    "swell to 5 Hz": swell(5, 3, 10),
    "swell to 10 Hz": swell(10, 3, 10),
    "swell on 20 channels": swell(5, 20, 1),
}


def faults(line: Path) -> None:
    """Scores of the spoilt traces alone. Those that are killed are counted, and left out."""
    gathers = shots(line / "data.sgy", SHOTS[::2])
    print(f"{'':28} before    after   killed")
    for name, spoil in SPOILINGS.items():
        random = np.random.default_rng(1)
        spoilt = np.array([spoil(gather.copy(), random) for gather in gathers])
        mended = np.array([run(g, OFFSET, "edit_traces", "remove_swell") for g in spoilt])
        hit, killed = (spoilt != gathers).any(axis=2), ~mended.any(axis=2)
        before = snr_db(spoilt[hit], gathers[hit])
        after = min(snr_db(mended[hit & ~killed], gathers[hit & ~killed]), 99)
        print(f"{name:26} {before:5.1f} dB {after:5.1f} dB {killed.sum() / hit.sum():8.0%}")


def line_scores(line: Path, scratch: Path) -> None:
    """The demultiple's scores on the line as modelled, and on its spoilt copy."""
    band, nmo = {"bandpass": BAND}, {"nmo": {"velocity": str(line / "velocity.csv")}}
    radon = [{"sort": "cdp"}, nmo, "demultiple"]
    flows = {
        "answer": ("primaries.sgy", [band, {"sort": "cdp"}, nmo]),
        "unspoilt": ("data.sgy", [band, *radon]),
        "spoilt": ("field.sgy", [band, *radon]),
        "conditioned": ("field.sgy", ["edit_traces", band, "remove_swell", *radon]),
    }
    for name, (source, steps) in flows.items():
        output = scratch / f"{name}.sgy"
        flow = {
            "input": {"path": str(line / source), "gather": "shot"},
            "cluster": {"workers": 0},
            "steps": [*steps, {"write": str(output)}],
        }
        unecho.run(flow, force=True)
        if name != "answer":
            scores = wave_line.score(output, scratch / "answer.sgy")
            print(f"{name:12}", ", ".join(f"{key} {value:.1f}" for key, value in scores.items()))


def picture(line: Path, path: Path) -> None:
    import matplotlib.pyplot as plt
    from PIL import Image

    spoilt, truth = (shots(line / f"{name}.sgy", range(118, 119))[0] for name in ("field", "data"))
    edited = run(spoilt, OFFSET, "edit_traces")
    done = run(edited, OFFSET, "remove_swell")
    panels = {
        "Spoilt shot": spoilt,
        "After edit_traces": edited,
        "After remove_swell": done,
        "Difference from the unspoilt shot": done - truth,
    }
    figure, axes = plt.subplots(1, 4, figsize=(12, 5), sharey=True, layout="constrained")
    limit = 1.5 * truth.std()
    for axis, (title, gather) in zip(axes, panels.items(), strict=True):
        style = {"cmap": "gray", "aspect": "auto", "interpolation": "nearest"}
        axis.imshow(gather.T, vmin=-limit, vmax=limit, extent=(0.5, 120.5, 3, 0), **style)
        axis.set(title=title, xlabel="Channel")
    axes[0].set_ylabel("Time (s)")
    figure.savefig(path, dpi=95)
    Image.open(path).convert("L").quantize(32).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("job", choices=["speed", "clean", "faults", "line", "picture"])
    parser.add_argument("lines", type=lambda text: Path(text).resolve(), nargs="*")
    parser.add_argument("--field", type=Path, help="a folder of field gathers in SEG-Y")
    parser.add_argument("--scratch", type=Path, default=Path("conditioning"))
    parser.add_argument("--png", type=Path, default=Path("conditioning.png"))
    given = parser.parse_args()
    if given.job not in ("speed", "clean") and len(given.lines) != 1:
        parser.error(f"{given.job} takes one line")
    jobs = {
        "speed": lambda: print(speed()),
        "clean": lambda: clean(given.lines, given.field),
        "faults": lambda: faults(*given.lines),
        "line": lambda: line_scores(given.lines[0], given.scratch.resolve()),
        "picture": lambda: picture(given.lines[0], given.png),
    }
    jobs[given.job]()


if __name__ == "__main__":
    main()
