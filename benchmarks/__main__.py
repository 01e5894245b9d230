"""Run the benchmarks and print their tables: `python -m benchmarks [NAME ...] [--folder DIR]`."""

import argparse
import compileall
import tempfile
from pathlib import Path

import unecho
from benchmarks import (
    conditioning,
    gulf,
    line,
    machine,
    navigation,
    picks,
    radon,
    radon_faults,
    reruns,
    scaling,
    scheduler,
    scoreboard,
    sort,
    srme,
    srme_3d,
    startup,
    trace_table,
    viewer,
    wave_faults,
    wavelet,
)
from benchmarks.papers.common import NoData

BENCHMARKS = {
    "machine": machine.run,
    "speed": radon.speed,
    "conditioning": lambda folder: conditioning.speed(),
    "line": line.run,
    "raw": line.raw,
    "startup": startup.run,
    "quality": radon.quality,
    "field": gulf.gulf,
    "viking": radon_faults.viking,
    "faults": radon_faults.faults,
    "earths": radon.earths,
    "picks": picks.run,
    "growth": scaling.growth,
    "raw_growth": scaling.raw_growth,
    "sort": sort.run,
    "trace_table": trace_table.run,
    "navigation": navigation.run,
    "viewer": viewer.run,
    "workers": scaling.workers,
    "scheduler": scheduler.run,
    "reruns": reruns.run,
    "scoreboard": scoreboard.run,
    "wavelet": wavelet.run,
    "srme_quality": srme.quality,
    "srme_other_seed": lambda folder: srme.quality(folder, seed=3),
    "srme_geometries": srme.geometries,
    "wave_faults": wave_faults.run,
    "srme_3d_scores": srme_3d.scores,
    "srme_3d_speed": srme_3d.speed,
    "srme_field": srme.field,
    "srme_speed": srme.speed,
    "srme_growth": srme.growth,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(BENCHMARKS)}; all by default")
    parser.add_argument("--folder", type=Path, help="work here and keep the surveys; needs 70 GB")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    # `pip install` leaves bytecode, and a source folder may have none.
    compileall.compile_dir(Path(unecho.__file__).parent, quiet=2)
    with tempfile.TemporaryDirectory() as temporary:
        folder = (arguments.folder or Path(temporary)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.names or BENCHMARKS:
            try:
                text = BENCHMARKS[name](folder)
            except NoData as reason:
                text = f"Skipped: {reason}"
            print(f"## {name}\n\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
