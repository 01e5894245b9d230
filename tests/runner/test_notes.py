"""What steps note in gathers, from the worker to the record, the log, a CSV and the accessor."""

import csv
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import unecho
from tests.lines import write_flow
from tests.runner.test_resume import run_until
from tests.support import memory_stream, whole
from unecho.core.notes import MOST_LISTED, Note
from unecho.core.options import OutputFile
from unecho.core.stream import Result, Stage
from unecho.core.tally import Tally
from unecho.methods import all_steps
from unecho.methods.base import Step

WARNING = (
    "inspect: It is loud. Turn it down. Found in 12 gathers: CDP 11 to 21; CDP 30. "
    "The worst is CDP 30: 30 dB."
)


class Inspect(Step):
    name: ClassVar[str] = "inspect"
    notes_file: ClassVar[str | None] = "listed"
    note_columns: ClassVar[tuple[str, ...]] = ("offset",)
    listed: OutputFile | None = None
    spoil: int | None = None

    def prepare(self, stream):
        return Stage(stream.survey, self._inspect)

    def _inspect(self, block):
        cdps = block.keys["cdp"]
        notes = [
            Note(g, "It is loud. Turn it down.", f"{cdp} dB", True, cdp)
            for g, cdp in enumerate(cdps)
            if 11 <= cdp <= 21 or cdp == 30
        ]
        for g, trace in zip(*np.nonzero(block.live), strict=True):
            notes.append(Note(g, "=Seen", columns={"offset": block.offset[g, trace]}))
        amplitude = np.where((cdps == self.spoil)[:, None, None], np.nan, block.amplitude)
        return Result(replace(block, amplitude=amplitude), {}, {"seen": len(block)}, notes)


@pytest.fixture(autouse=True)
def with_inspect(monkeypatch):
    import unecho.accessor.methods  # noqa: F401  It lists the steps once, so not with this one.

    monkeypatch.setitem(all_steps(), "inspect", Inspect)


def test_notes_survive_a_stop_and_a_rerun_and_warn_once(tmp_path, monkeypatch):
    steps = [{"inspect": {"listed": "out/a.csv"}}, {"write": "out/a.zarr"}, {"write": "out/a.sgy"}]
    flow = write_flow(tmp_path, steps)
    run_until(monkeypatch, 3, flow)
    for record in unecho.run(flow), unecho.run(flow):
        assert record["warnings"] == [WARNING]
        totals = [(total["notes"], total["gathers"]) for total in record["note_totals"]]
        assert totals == [(288, 46), (12, 12)]
        assert len(record["notes"]) == MOST_LISTED + 12
        assert record["notes"][MOST_LISTED] == {
            "step": "inspect",
            "message": "It is loud. Turn it down.",
            "warning": True,
            "gather": "CDP 30",
            "keys": {"cdp": 30},
            "detail": "30 dB",
            "severity": 30,
        }
    with open(tmp_path / "out/a.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 300
    assert rows[0] == {"cdp": "1", "offset": "625", "message": "'=Seen", "detail": ""}
    assert [int(row["cdp"]) for row in rows] == sorted(int(row["cdp"]) for row in rows)


def test_the_accessor_warns_counts_and_checks_as_a_run_does(tmp_path):
    record = unecho.run(write_flow(tmp_path, ["inspect", {"write": "out/a.zarr"}]))
    line = unecho.open(tmp_path / "line.sgy")
    with pytest.warns(unecho.UnechoWarning) as caught:
        line.unecho._apply(Inspect()).compute()
    assert [str(warning.message) for warning in caught] == [
        f"{WARNING} `.unecho.findings()` gives every place."
    ]
    with pytest.warns(unecho.UnechoWarning):
        found = line.chunk(cdp=7).unecho._apply(Inspect()).unecho.stack().unecho.findings()
    assert found == {key: record[key] for key in found}
    with pytest.raises(unecho.UnechoError, match="inspect failed on CDP 40: its result holds NaN"):
        line.sel(cdp=slice(35, 45)).unecho._apply(Inspect(spoil=40)).compute()


@given(st.sets(st.integers(0, 59), min_size=1), st.permutations(range(6)))
def test_ranges_cover_just_the_noted_gathers_in_whatever_order_blocks_end(noted, order):
    block, tally = whole(memory_stream(np.zeros((60, 1, 1)), 0.0)), Tally()
    for number in order:
        places = np.arange(10 * number, 10 * number + 10)
        notes = [Note(g, "m") for g, place in enumerate(places) if place in noted]
        tally.note(1, notes, block.take(places), places)
        tally = Tally.from_json(tally.as_json())
    ranges = [part.keys["cdp"] for part in tally.notes[1, "m"].ranges]
    assert [cdp - 1 for low, high in ranges for cdp in range(low, high + 1)] == sorted(noted)
    assert len(ranges) == sum(place - 1 not in noted for place in noted)
