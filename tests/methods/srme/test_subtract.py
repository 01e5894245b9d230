import numpy as np
import pytest
import segyio

import unecho
from tests.support import memory_stream, through, whole
from tests.surface_support import TIME, gain_db, layered_shot, towed
from unecho.accessor.lazy import dataset_of
from unecho.methods.srme.subtract import Subtract

OFFSET, DATA, PRIMARIES = layered_shot()
MULTIPLES = DATA - PRIMARIES


def stored(path, gathers, offset=OFFSET):
    dataset_of(memory_stream(gathers, offset)).unecho.write(path)
    return str(path)


def test_two_models_in_two_formats_are_matched_and_subtracted(tmp_path):
    early = 1 / (1 + np.exp((TIME - 1.12) / 0.02))
    models = [
        stored(tmp_path / "a.zarr", [-40 * np.roll(MULTIPLES * early, 1, axis=1)] * 4),
        stored(tmp_path / "b.sgy", [1e-3 * MULTIPLES * (1 - early)] * 4),
    ]
    stream = memory_stream([DATA[4:]] * 2, OFFSET[4:], grid={"cdp": [2, 4]})
    made = whole(through(stream, Subtract(models=models))).amplitude
    assert gain_db(made, DATA[None, 4:], PRIMARIES[None, 4:].repeat(2, 0)) > 17


def test_a_model_of_other_data_is_not_subtracted(tmp_path):
    model = stored(tmp_path / "a.zarr", np.random.default_rng(0).normal(size=DATA.shape))
    with pytest.warns(unecho.UnechoWarning, match="does not resemble"):
        made = whole(through(memory_stream(DATA, OFFSET), Subtract(models=model)))
    assert (made.amplitude[0] == DATA).all()


@pytest.mark.parametrize(
    ("gathers", "offset", "words"),
    [
        ([DATA[:, :300]] * 2, OFFSET, "has 300 samples"),
        ([DATA], OFFSET, "lacks cdp 2"),
        ([DATA] * 2, OFFSET + 10, "offsets in CDP"),
    ],
)
def test_a_model_with_other_traces_is_refused(tmp_path, gathers, offset, words):
    model = stored(tmp_path / "a.zarr", gathers, offset)
    with pytest.raises(unecho.InputError, match=words):
        through(memory_stream([DATA] * 2, OFFSET), Subtract(models=model))


def test_a_workflow_writes_srmes_prediction_and_another_subtracts_it(tmp_path):
    dataset_of(towed([DATA] * 14, OFFSET, 50 * np.arange(14))).unecho.write(tmp_path / "in.zarr")
    flow = {"input": str(tmp_path / "in.zarr"), "cluster": {"workers": 0}, "block_gathers": 5}
    model = str(tmp_path / "prediction.zarr")
    for name, step in ("srme", {"prediction": model}), ("subtract", {"models": model}):
        record = unecho.run(flow | {"steps": [{name: step}, {"write": tmp_path / f"{name}.sgy"}]})
        assert not record["warnings"]
        with segyio.open(tmp_path / f"{name}.sgy", ignore_geometry=True) as file:
            made = file.trace.raw[:].reshape(14, *DATA.shape)
        assert min(gain_db(shot, DATA, PRIMARIES) for shot in made) > 12
    lazy = unecho.open(tmp_path / "in.zarr").chunk(shot=4).unecho.srme().amplitude.values
    with segyio.open(tmp_path / "srme.sgy", ignore_geometry=True) as file:
        np.testing.assert_allclose(lazy.reshape(-1, len(TIME)), file.trace.raw[:], atol=1e-5)
