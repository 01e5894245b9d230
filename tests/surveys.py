"""Small shot-ordered surveys with full geometry, written by segyio, and steps to run on them."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
import segyio
import xarray as xr

import unecho
from unecho.core.inputs import Around
from unecho.core.options import OutputFile
from unecho.core.stream import Note, Result, Stage
from unecho.methods.base import Step

FIELD = segyio.TraceField


def write_shots(path, shots=14, channels=8, lines=1, samples=40, numbered=True, seed=0):
    """Random samples. A few traces are missing and a few are dead; `lines` above 1 makes it 3-D."""
    rng = np.random.default_rng(seed)
    places = [p for p in np.ndindex(lines, shots, channels) if rng.random() > 0.1]
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 4.0 * np.arange(samples), len(places)
    with segyio.create(path, spec) as file:
        file.bin.update({segyio.BinField.MeasurementSystem: 1})
        for i, (line, shot, channel) in enumerate(places):
            source, offset = 5000 + 50 * shot + 100 * line, 50 * (channel - 2)
            middle, y = source + offset // 2, 900 + 100 * line
            numbers = {FIELD.CDP: middle // 25}
            if lines > 1:
                numbers = {FIELD.INLINE_3D: line + 1, FIELD.CROSSLINE_3D: middle // 25}
            file.header[i] = (numbers if numbered else {}) | {
                FIELD.FieldRecord: 100 * line + 2 * shot + 1,
                FIELD.TraceNumber: channel + 1,
                FIELD.offset: offset,
                FIELD.SourceX: source,
                FIELD.SourceY: y,
                FIELD.GroupX: source + offset,
                FIELD.GroupY: y,
                FIELD.SourceWaterDepth: 300 + shot,
                FIELD.TraceIdentificationCode: 2 if rng.random() < 0.1 else 1,
                FIELD.TRACE_SAMPLE_COUNT: samples,
                FIELD.TRACE_SAMPLE_INTERVAL: 4000,
            }
            file.trace[i] = rng.normal(size=samples).astype("f4")
    return path


def run_steps(source, steps, output, gather="shot", reading=None, **keys):
    """Run some steps in this process. Returns the record, and the output as plain xarray has it."""
    flow = {
        "input": {"path": str(source), "gather": gather, **(reading or {})},
        "steps": [*steps, {"write": str(output)}],
        "cluster": {"workers": 0},
        "block_gathers": 4,
    }
    record = unecho.run(flow | keys)
    return record, xr.open_zarr(output).load() if str(output).endswith(".zarr") else None


def assert_same_gathers(found, expected):
    assert set(found.variables) == set(expected.variables)
    for name, variable in expected.variables.items():
        assert found[name].dims == variable.dims, name
        np.testing.assert_allclose(found[name], variable, rtol=1e-9, err_msg=name)


class Double(Step):
    """Doubles the samples, and keeps the keys of every gather that it is given."""

    name: ClassVar[str] = "double"
    seen: ClassVar[list[int]] = []

    def prepare(self, stream):
        return Stage(stream.survey, _double)


def _double(block):
    keys = next(iter(block.keys.values()))
    Double.seen.extend(keys.tolist())
    notes = [Note(gather, "Doubled") for gather in range(len(block))]
    return Result(replace(block, amplitude=2 * block.amplitude), {}, {"doubled": len(block)}, notes)


class Mix(Step):
    """Adds to each gather the first trace of the gathers up to two places away, read one by one."""

    name: ClassVar[str] = "mix"
    reads_neighbours: ClassVar[bool] = True
    added: OutputFile | None = None

    def prepare(self, stream):
        survey = stream.survey
        return Stage(
            survey, _mix, side={"added": survey}, takes=Around(2, survey.shape[0]), block_gathers=5
        )


def _mix(block, inputs):
    added = np.zeros_like(block.amplitude)
    for index, place in enumerate(inputs.own):
        for other in inputs.taken[abs(inputs.taken - place) <= 2]:
            added[index] += inputs.read(np.array([other])).amplitude[0, 0]
    added *= np.isfinite(block.offset)[..., None]
    side = {"added": replace(block, amplitude=added)}
    return Result(replace(block, amplitude=block.amplitude + added), side)


def add_test_steps(monkeypatch):
    import unecho.accessor.methods  # noqa: F401  It lists the steps once, so not with these.
    from unecho.methods import all_steps

    for step in Double, Mix:
        monkeypatch.setitem(all_steps(), step.name, step)
    Double.seen.clear()
