"""For every step: the split of the work changes nothing, and fingerprints miss nothing."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
import xarray as xr

import unecho
from tests.support import ricker, whole
from unecho.core.block import Block
from unecho.core.hashing import value_digest
from unecho.core.readers import FromStorage
from unecho.core.tally import Tally
from unecho.formats.document import Document
from unecho.formats.segy import state_of
from unecho.formats.source import open_source
from unecho.geometry.columns import COLUMNS
from unecho.methods import all_steps
from unecho.methods.base import bind
from unecho.runner.graph import SOURCE
from unecho.runner.kept import KeptResults
from unecho.runner.plan import Plan
from unecho.runner.workflow import parse_workflow

F = segyio.TraceField
SHOTS, CHANNELS, TIME = 14, 16, np.arange(250) * 0.004
NMO = {"nmo": {"velocity": 1500, "check_moveout": False}}
RADON = {"solver": "least_squares", "moveout_ms": [-40, 120], "max_frequency": 50}
RADIAL = {"radial_transform": {"velocities": [0, 3000]}}
ROTATE = {"rotate_sea_floor": {"dip": 2, "sea_floor_ms": 240}}
# The steps that lead up to each step, and the step itself. Any other is tried at its defaults.
CHAINS = {
    "apply": [{"apply": "numpy:tanh"}],
    "bandpass": [{"bandpass": {"frequencies": [4, 8, 40, 60]}}],
    "deconvolution": [{"deconvolution": {"gap_ms": 24}}],
    "demultiple": [NMO, {"demultiple": {"solver": "least_squares"}}],
    "fill_offsets": [NMO, {"fill_offsets": RADON | {"spacing": 12.5}}],
    "gain": [{"gain": {"agc_ms": 200}}],
    "inverse_gain": [{"gain": {"balance": True}}, "inverse_gain"],
    "inverse_nmo": [NMO, "inverse_nmo"],
    "inverse_radial_transform": [RADIAL, "inverse_radial_transform"],
    "inverse_radon": [NMO, {"radon": RADON}, "inverse_radon"],
    "inverse_rotate_sea_floor": [ROTATE, "inverse_rotate_sea_floor"],
    "lambda_f_panel": [NMO, "lambda_f_panel"],
    "mute": [{"mute": {"top_ms": {0: 100, 400: 300}}}],
    "nmo": [NMO],
    "partial_stack": [NMO, {"partial_stack": {"spacing": 50}}],
    "pick_velocities": [{"sort": "cdp"}, {"pick_velocities": {"picks": "picks.csv"}}],
    "radial_transform": [RADIAL],
    "radon": [NMO, {"radon": RADON}],
    "regrid": [{"regrid": {"spacing": 20, "velocity": 1500}}],
    "resample": [{"resample": {"interval_ms": 8}}],
    "rotate_sea_floor": [ROTATE],
    "select": [{"select": {"shot": [3, 12], "every": 2, "offset": [100, 300]}}],
    "semblance": [{"semblance": {"every": 5, "supergather": 3, "velocity_step": 500}}],
    "separate_vsp": [{"separate_vsp": {"velocity": 1500, "mix": 6}}],
    "snell_transform": [{"snell_transform": {"velocity": 1500}}],
    "sort": [{"sort": "cdp"}],
    "stack": [{"sort": "cdp"}, NMO, "stack"],
    "static": [{"static": {"shift_ms": 5}}],
    "subtract": [{"subtract": {"models": "model.sgy"}}],
}
NAMES = list(all_steps())


def write(path, rows, seed=0, orders=(1, 2, 3)):
    """Some rows of a line over a flat sea floor, with its multiples and a little noise."""
    shot, channel = np.unravel_index(rows, (SHOTS, CHANNELS))
    offset, source = 50 + 25 * channel, 5000 + 25 * shot
    arrival = [np.hypot(0.24 * order, offset[:, None] / 1500) for order in orders]
    traces = sum(
        (-0.5) ** n * ricker(TIME - at) / at**0.5 for n, at in zip(orders, arrival, strict=True)
    )
    traces += 0.002 * np.random.default_rng(seed).normal(size=(SHOTS * CHANNELS, len(TIME)))[rows]
    words = {
        F.FieldRecord: shot + 1, F.TraceNumber: channel + 1, F.CDP: 2 * shot - channel + CHANNELS,
        F.offset: offset, F.SourceX: source, F.GroupX: source - offset, F.SourceY: 900,
        F.GroupY: 900, F.SourceDepth: 6, F.ReceiverGroupElevation: -8,
        F.TraceIdentificationCode: 1 + (rows % 37 == 36), F.TRACE_SAMPLE_INTERVAL: 4000,
    }  # fmt: skip
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 1000 * TIME, len(rows)
    with segyio.create(path, spec) as file:
        file.bin.update({segyio.BinField.MeasurementSystem: 1})
        for i, trace in enumerate(traces):
            file.header[i] = {k: int(np.broadcast_to(v, rows.shape)[i]) for k, v in words.items()}
            file.trace[i] = trace.astype("f4")


def flow_in(folder, seed=None):
    """Every step, on a branch of its own. With a seed, traces are shuffled among three files."""
    rows = np.arange(SHOTS * CHANNELS)
    write(folder / "model.sgy", rows, seed=1, orders=(2, 3))
    if seed is not None:
        rows = np.random.default_rng(seed).permutation(rows)
    for number, part in enumerate(np.array_split(rows, 1 if seed is None else 3)):
        write(folder / f"line{number}.sgy", part)
    steps = [{"branch": [*CHAINS.get(n, [n]), {"write": f"out/{n}.zarr"}]} for n in NAMES]
    flow = {"input": {"path": "line*.sgy", "gather": "shot"}, "steps": steps}
    return Document(flow, "flow", str(folder))


def run(folder, seed=None, **keys):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr("os.fsync", lambda descriptor: None)
        record = unecho.run(flow_in(folder, seed).data | keys)
    return record, {name: xr.open_zarr(folder / f"out/{name}.zarr").amplitude for name in NAMES}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    plain = run(tmp_path_factory.mktemp("plain"), cluster={"workers": 0})
    cluster = {"workers": 2, "dashboard": False}
    return plain, run(tmp_path_factory.mktemp("split"), 1, cluster=cluster, block_gathers=3)


@pytest.mark.parametrize("name", NAMES)
def test_blocks_workers_files_and_the_order_of_traces_change_nothing(runs, name):
    expected, found = (outputs[name].values for _, outputs in runs)
    assert expected.any()
    np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_nor_do_they_change_what_is_chosen_counted_or_noted(runs):
    (expected, _), (found, _) = runs
    for key in "counts", "note_totals":
        assert found[key] == expected[key]


def plan_of(workflow, folder, change=None):
    """A plan over shots in memory, each known by its own samples. `change` rescales one."""
    stream = open_source(workflow.input, str(folder / "table"))
    block = whole(stream)
    if change is not None:
        block.amplitude[change] *= 1 + 0.3 * np.linspace(0, 1, len(TIME), dtype="f4")
    identity = np.array([value_digest(gather) for gather in block.amplitude], np.uint64)
    read = FromStorage(stream.survey.shape, lambda region: block.take(region[0]), None)
    stream = replace(stream, read=read, identity=identity, scratch=str(folder / "scratch"))
    kept = KeptResults(str(folder / f"kept{change}"), "line", reads=False)
    return Plan.of(workflow, stream, "", kept)


def point_after(plan, name):
    outputs = plan.workflow.graph.outputs
    return plan.at(next(output.node for output in outputs if output.path.endswith(f"/{name}.zarr")))


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    workflow = parse_workflow(flow_in(folder))
    return [plan_of(workflow, folder, one) for one in (None, None, 6)]


@pytest.mark.parametrize("name", NAMES)
def test_a_gather_that_changes_gets_a_new_fingerprint_and_only_a_change_gives_one(plans, name):
    first, same, changed = (point_after(plan, name) for plan in plans)
    assert first.keys.whole == same.keys.whole != changed.keys.whole
    before, after = whole(first.stream).amplitude, whole(changed.stream).amplitude
    unchanged = first.keys.values == changed.keys.values
    assert not unchanged.any() or np.array_equal(before[unchanged], after[unchanged])
    assert not np.isin(first.keys.values, plans[0].at(SOURCE).keys.values).any()


@pytest.mark.parametrize(
    ("step", "key", "value"),
    [
        ("demultiple", "reference_offset", 1e-7),
        ("demultiple", "max_frequency", 1e-7),
        ("demultiple", "max_frequency", 1e9),
        ("gain", "agc_ms", 1e9),
        ("partial_stack", "spacing", 1e9),
        ("sea_floor", "depth", 1e9),
        ("srme", "aperture", 1e-7),
    ],
)
def test_a_value_far_outside_the_data_is_refused_before_any_gather_is_read(plans, step, key, value):
    unreadable = replace(plans[0].source.stream, read=None, headers=None)
    with pytest.raises(unecho.InputError, match=f"{step}.{key} is .*Check the value"):
        bind(all_steps()[step].model_validate({key: value}), unreadable)


def test_states_follow_from_a_history_and_its_entries_can_be_pasted(plans):
    for name in "nmo", "inverse_nmo", "gain", "inverse_gain", "demultiple", "sort", "deghost":
        point = point_after(plans[0], name)
        entry = dict(point.survey.history[-1])
        all_steps()[entry.pop("step")].model_validate(entry)
        assert ("leaves" in entry) == (name == "deghost")  # The others' names imply it.
        expected = {
            "nmo": {"flattened"},
            "gain": {"gained", "levelled"},
            "demultiple": {"flattened", "moveout_multiples_removed"},
            "sort": {"sorted"},
            "deghost": {"deghosted"},
        }
        assert state_of(point.survey) == expected.get(name, set())


@pytest.mark.parametrize("name", [name for name in NAMES if name != "sort"])
def test_a_step_declares_the_columns_that_it_asks_for_and_adds(plans, name, monkeypatch):
    point, asked, column = point_after(plans[0], name), set(), Block.column
    before, step = point.parent.stream, point.step
    positions = np.arange(min(4, point.survey.counts.size))
    block = before.gathers(point.mapping.own(positions))
    monkeypatch.setattr(Block, "column", lambda self, key: asked.add(key) or column(self, key))
    made = before.operation(point.stage)(block, positions, Tally()).block
    assert asked <= {*step.reads, "offset", *before.survey.grid}
    assert (made.extra.keys() - block.extra.keys()) & {*COLUMNS} <= {*step.writes}
