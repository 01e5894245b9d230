"""The demultiple on one core, beside the peers: its time a gather, and how clean it is."""

import json
import os
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path
from statistics import median

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import machine, radon_earths
from benchmarks.papers.common import ROOT, table
from benchmarks.papers.five_solvers import MARINE, known_answer
from benchmarks.papers.radon_gathers import prepared
from benchmarks.radon_peers import Samples, pylops_fista, suradon
from tests.support import memory_stream, snr_db, whole
from unecho.core.block import Block
from unecho.core.stream import Stream, as_result
from unecho.methods.radon.demultiple import Demultiple

BLOCK, BLOCKS = 16, 10
SOLVERS = "least_squares", "lambda_f", "sparse"


def _demultiple(stream: Stream, block: Block | None = None, **options: object) -> Samples:
    apply = prepared(Demultiple.model_validate(options), stream)
    return as_result(apply(whole(stream) if block is None else block)).block.amplitude


def _seconds(stream: Stream) -> dict[str, list[float]]:
    """The time a gather in each block but the first, which loads the compiled code.

    All take their turn at a block before the next, so that a change in the machine's speed
    touches them alike.
    """
    steps = {name: prepared(Demultiple(**MARINE, solver=name), stream) for name in SOLVERS}
    spent = defaultdict(list)
    for number in range(BLOCKS):
        block = stream.read((slice(number * BLOCK, (number + 1) * BLOCK),))
        for name, apply in steps.items():
            began = time.process_time()
            apply(block)
            spent[name].append((time.process_time() - began) / BLOCK)
        if su := suradon(block.take(np.arange(BLOCK // 4))):
            spent["suradon"].append(su[1])
    return {name: times[1:] for name, times in spent.items()}


def _times(folder: Path) -> dict[str, dict[str, list[float]]]:
    """The seconds a gather of each solver and peer, for both kinds of offsets."""
    found = {}
    for offsets, jitter in ("Repeated", "0"), ("Each gather's own", "20"):
        stream, _ = known_answer(folder, "--count", str(BLOCK * BLOCKS), "--jitter", jitter)
        with threadpool_limits(1):
            found[offsets] = _seconds(stream)
    return found


def _times_without_avx512(folder: Path) -> dict[str, dict[str, list[float]]] | None:
    """The same in a process whose numba, NumPy and OpenBLAS stop at AVX2, as on many clusters.

    `suradon` stays as it was built. The result is None on a processor that has no AVX-512.
    """
    features = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    if not (wide := [name for name in features if "512" in name or name == "X86_V4"]):
        return None
    settings = {
        "NUMBA_CPU_NAME": "x86-64-v3",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(folder / "avx2"),
        "NPY_DISABLE_CPU_FEATURES": " ".join(wide),
        "OPENBLAS_CORETYPE": "Haswell",
    }
    command = [sys.executable, "-m", "benchmarks.radon", str(folder)]
    printed = subprocess.check_output(command, env=os.environ | settings, cwd=ROOT, text=True)
    return json.loads(printed.splitlines()[-1])


def _speed_cells(times: dict[str, list[float]], name: str) -> tuple[str, str]:
    """The time a gather, and how many times faster than suradon: median, least and greatest."""
    if name not in times:
        return "", ""
    milliseconds = f"{1000 * median(times[name]):,.{1 + (median(times[name]) < 0.01)}f}"
    if "suradon" not in times:
        return milliseconds, ""
    ratios = np.quantile(np.divide(times["suradon"], times[name]), [0.5, 0, 1])
    return milliseconds, "{:.3g} x ({:.3g} to {:.3g})".format(*ratios)


def speed(folder: Path) -> str:
    native, narrow = _times(folder), _times_without_avx512(folder)
    stream, _ = known_answer(folder, "--count", "1")
    with threadpool_limits(1):
        if lops := pylops_fista(whole(stream)):
            native["Repeated"]["PyLops"] = [lops[1]]
    rows = [
        (
            offsets,
            name,
            *_speed_cells(times, name),
            f"{machine.fft_seconds() / median(times[name]):.1%}",
            *(_speed_cells(narrow[offsets], name) if narrow else ()),
        )
        for offsets, times in native.items()
        for name in times
    ]
    headings = ["Offsets", "Solver", "ms a gather", "Against suradon", "Share of FFT limit"]
    return table(headings + ["Without AVX-512, ms", "Against suradon"] * bool(narrow), rows)


def _scores(result: Samples, truth: Samples) -> str:
    return f"{snr_db(result, truth):.1f} / {snr_db(result.sum(axis=1), truth.sum(axis=1)):.1f}"


def _kept(result: Samples, primaries: Samples) -> str:
    score = snr_db(result, primaries)
    return f"{score:.1f}" if score < 80 else "unchanged"


def quality(folder: Path) -> str:
    rows = []
    for flags in "--seed 1", "--seed 41", "--seed 7", "--jitter 20", "--noise 0.3":
        stream, truth = known_answer(folder, *flags.split())
        block = whole(stream)
        su = suradon(block)
        lops = pylops_fista(block.take(np.arange(2))) if flags == "--seed 1" else None
        primaries = memory_stream(truth, block.offset)
        rows.append(
            (
                f"`{flags}`",
                _scores(su[0], truth) if su else "",
                _scores(lops[0], truth[:2]) if lops else "",
                _scores(_demultiple(stream, **MARINE, solver="least_squares"), truth),
                _scores(_demultiple(stream, **MARINE), truth),
                _scores(_demultiple(stream), truth),
                _kept(_demultiple(primaries), truth),
            )
        )
    headings = ["Gathers / stack, dB", "suradon", "PyLops", "Least squares", "Sparse"]
    return table([*headings, "No parameters", "Primaries alone"], rows)


def earths(folder: Path) -> str:
    rows = []
    for name in radon_earths.EARTHS:
        data, answer = radon_earths.corrected(name)
        truth = whole(answer).amplitude
        results = (
            whole(data).amplitude,
            _demultiple(data, solver="least_squares"),
            _demultiple(data),
        )
        alone = _kept(_demultiple(answer), truth)
        rows.append((name, *(_scores(result, truth) for result in results), alone))
    headings = ["Gathers / stack, dB", "Input", "Least squares", "Sparse", "Primaries alone"]
    return table(headings, rows)


if __name__ == "__main__":
    print(json.dumps(_times(Path(sys.argv[1]))))
