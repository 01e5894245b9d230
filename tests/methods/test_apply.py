"""`apply`: what the user's function is given, what comes back, and when its file is run."""

import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
import xarray as xr
import yaml

import unecho
from tests.support import cli, memory_stream, through, whole
from tests.surveys import run_steps, write_shots
from unecho.methods.apply import ApplyFunction

MINE = """\
from pathlib import Path
from helper import FACTOR
Path(__file__).with_name("imported").touch()

def scale(gather, power=1):
    if gather.shot == 99:
        return 1 / 0
    return gather * FACTOR**power
"""


@pytest.fixture
def flow(tmp_path):
    write_shots(tmp_path / "line.sgy", shots=4)
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "helper.py").write_text("FACTOR = 2")
    steps = [{"apply": {"function": "mine.py:scale", "with": {"power": 2}}}, {"write": "a.zarr"}]
    keys = {"input": {"path": "line.sgy", "gather": "shot"}, "cluster": {"workers": 0}}
    (tmp_path / "flow.yaml").write_text(yaml.safe_dump(keys | {"steps": steps}))
    return tmp_path / "flow.yaml"


def factor_of(folder):
    given, made = unecho.open(folder / "line.sgy", gather="shot"), xr.open_zarr(folder / "a.zarr")
    [factor] = np.unique(made.amplitude.values[given.live] / given.amplitude.values[given.live])
    return factor


def test_editing_the_file_or_one_that_it_imports_makes_the_output_stale(flow, tmp_path):
    assert unecho.run(flow)["steps"][0]["with"] == {"power": 2}
    assert factor_of(tmp_path) == 4
    (tmp_path / "mine.py").write_text(MINE)
    assert unecho.run(flow)["status"] == "up_to_date"
    (tmp_path / "helper.py").write_text("FACTOR = 4")
    unecho.run(flow)
    assert factor_of(tmp_path) == 16
    (tmp_path / "mine.py").write_text(MINE.replace("gather *", "-gather *"))
    unecho.run(flow, overrides={"apply.with.power": 1})
    assert factor_of(tmp_path) == -4


def test_only_a_run_imports_the_file(flow, tmp_path, monkeypatch):
    monkeypatch.setattr("unecho.commands.report.render", lambda *_, **__: "")
    (tmp_path / "mine.py").write_text(MINE + "# One\n")
    unecho.run(flow)
    (tmp_path / "imported").unlink()
    for name in [name for name in sys.modules if name.startswith("unecho_user_")]:
        monkeypatch.delitem(sys.modules, name)
    for command in (
        ("run", flow),
        ("run", flow, "--dry-run", "--force"),
        ("report", flow.with_name("a.zarr")),
    ):
        assert cli(*command)[0] == 0
    assert not (tmp_path / "imported").exists()


def test_an_exception_names_the_gather_and_the_line(flow, tmp_path):
    (tmp_path / "mine.py").write_text(MINE.replace("99", "5"))
    status, _, log = cli("run", flow)
    assert status == 1
    assert "apply failed on shot 5: ZeroDivisionError: division by zero" in log
    assert "mine.py, line 7, in scale: return 1 / 0" in log
    record = unecho.run(flow, overrides={"on_failure": "pass"})
    assert [entry["shot"] for entry in record["failed_gathers"]] == [5]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("def scale(:", {}, "mine.py, line 1"),
        ("import absent_module", {}, "ModuleNotFoundError.*line 1.*Install it"),
        ("def scales(g): ...", {}, "Did you mean 'scales'"),
        ("def scale(g): ...", {}, "cannot be called with a gather and power"),
        ("", {"apply.function": "mine:scale"}, "write mine.py:scale"),
        ("", {"apply.function": "other.py:f"}, "^--set apply.function: .*no such file"),
    ],
)
def test_a_function_that_cannot_run_is_refused_and_never_passed(flow, text, settings, message):
    flow.with_name("mine.py").write_text(text)
    with pytest.raises(unecho.InputError, match=message):
        unecho.run(flow, overrides=settings | {"on_failure": "pass"})


def test_the_function_gets_live_traces_and_mutes_stay():
    samples, seen = np.ones((2, 3, 12), np.float32), []
    samples[:, :, :3] = 0
    live = np.array([[True, False, True], [False] * 3])
    stream = memory_stream(samples, [10.0, 20.0, 30.0], live=live, start=0.1)

    def add(gather, amount):
        seen.append(gather)
        gather += amount
        return gather.T

    made = whole(through(stream, ApplyFunction(function=add, with_={"amount": 2}))).amplitude
    [gather] = seen
    assert (gather.dims, gather.cdp, list(gather.offset)) == (("trace", "time"), 1, [10, 30])
    assert gather.time[0] == 0.1
    np.testing.assert_array_equal(made, samples * np.where(live, 3, 1)[..., None])
    free = ApplyFunction(function=add, with_={"amount": 2}, keep_mutes=False)
    assert whole(through(stream, free)).amplitude[0, 0, 0] == 2
    assert samples.max() == 1


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda gather: None, "returned nothing"),
        (lambda gather: gather[0], r"shape \(4,\), for 2 traces of 4 samples"),
        (lambda gather: gather * 1j, "complex"),
        (lambda gather: gather * np.nan, "NaN"),
    ],
)
def test_a_wrong_result_is_refused(function, message):
    with pytest.raises(unecho.UnechoError, match=f"apply failed on CDP 1: .*{message}"):
        whole(through(memory_stream(np.ones((2, 4)), [1.0, 2.0]), ApplyFunction(function=function)))


def test_callables_and_installed_functions_run_in_a_workflow_and_in_xarray(flow, tmp_path):
    line, output = tmp_path / "line.sgy", tmp_path / "a.zarr"
    for factor in 2, 4:
        run_steps(line, [{"apply": lambda gather, factor=factor: gather * factor}], output)
        assert factor_of(tmp_path) == factor
    _, negative = run_steps(line, [{"apply": "numpy:negative"}], output)
    assert factor_of(tmp_path) == -1
    scaled = unecho.open(line, gather="shot").unecho.apply(lambda g, by: g * by, by=-1)
    np.testing.assert_array_equal(scaled.amplitude, negative.amplitude)


def test_functions_reach_a_process_that_cannot_see_their_files(flow, tmp_path, monkeypatch):
    (tmp_path / "local_module.py").write_text("def halve(gather): return gather / 2")
    monkeypatch.syspath_prepend(tmp_path)
    named = [f"{tmp_path}/mine.py:scale", __import__("local_module").halve]
    (tmp_path / "mine.py").write_text("from helper import FACTOR\nscale = lambda g: g * FACTOR")
    sent = cloudpickle.dumps([ApplyFunction(function=one).function for one in named])
    for path in tmp_path.glob("*.py"):
        path.unlink()
    code = "import pickle, sys; print([f.call({}, 6) for f in pickle.load(sys.stdin.buffer)])"
    assert subprocess.check_output([sys.executable, "-c", code], input=sent) == b"[12, 3.0]\n"
    assert pickle.loads(sent)[1].label == "halve"
