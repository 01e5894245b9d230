"""What `srme` does to a block of shots, taking each cable of each sail line as a 2-D line."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.inputs import Inputs
from unecho.core.notes import Note
from unecho.core.operation import Result
from unecho.core.positions import Positions
from unecho.methods.srme.bounce import earliest_arrival, zone_below
from unecho.methods.srme.calibration import Calibration
from unecho.methods.srme.line import (
    MARGIN_SHOTS,
    RegularLine,
    bands,
    mixed,
    nodes_around,
    predicted_terms,
    source_response,
)
from unecho.methods.srme.matching import Match
from unecho.methods.srme.predictor import Predictor
from unecho.methods.srme.regular_grid import along_cable
from unecho.methods.srme.spectra import Samples
from unecho.methods.srme.streamers import Cable, SailLine, ShotReader
from unecho.methods.srme.subtraction import Subtraction, multiples_zone

_FLAT_EARTH = "A flat earth was assumed, for want of a line of shots half as long as the cable."
_NO_PREDICTION = "The gather was left as it was, since it has too few sound traces."
_MOST_SHOTS = 256
"""Predicted at once, which bounds the memory for a block of any size."""


@dataclass(frozen=True, eq=False)
class CalibratedLine:
    line: SailLine
    calibration: Calibration

    @property
    def predictor(self) -> Predictor | None:
        """None where nothing is removed."""
        fit = self.calibration.fit
        return self.calibration.predictor if fit and fit.found else None

    def needs(self, shots: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return the shots from which some of the line's shots are predicted."""
        if self.predictor is None or self.predictor.alone:
            return np.sort(shots)
        return self.line.around(shots, *self.predictor.reach, MARGIN_SHOTS)

    @cached_property
    def settings(self) -> Any:
        """All that bears on the line's result, with no position in the survey's grid."""
        return self.line.place, self.line.heading, self.calibration

    @cached_property
    def likely_cause(self) -> str:
        """Why the multiples that are predicted for this line may be unlike those in the data."""
        predictor, causes = self.calibration.predictor, []
        if predictor is None:
            return ""
        if predictor.alone:
            causes.append("dip, since each gather stands alone")
        elif self.line.length < predictor.count * predictor.spacing:
            causes.append("a sail line that is shorter than the cable")
        depth = np.median(predictor.floor.nodes) * predictor.floor.water_velocity / 2
        if max(predictor.nearest.values()) * predictor.spacing > depth:
            causes.append("a near gap that is wider than the water is deep")
        usual = (
            "crossline dip, which a 2-D prediction cannot follow, or wrong offsets, channel order, "
            "shot positions or time zero"
        )
        if not causes:
            return f"The likely cause is {usual}."
        return f"The likely cause is {' and '.join(causes)}. Others are {usual}."


@dataclass(frozen=True, eq=False)
class Removal:
    lines: Sequence[CalibratedLine]
    line_of: NDArray[np.int32]
    shot_of: NDArray[np.int32]
    """For each position in the survey, its line's place in `lines` and its own on that line."""
    output: str
    side: tuple[str, ...]

    @classmethod
    def of(
        cls, lines: Sequence[CalibratedLine], gathers: int, output: str, side: tuple[str, ...]
    ) -> "Removal":
        line_of, shot_of = np.full((2, gathers), -1, np.int32)
        for number, one in enumerate(lines):
            line_of[one.line.positions] = number
            shot_of[one.line.positions] = np.arange(len(one.line.positions))
        return cls(lines, line_of, shot_of, output, side)

    def _by_line(self, positions: Positions) -> Iterator[tuple[CalibratedLine, NDArray[np.intp]]]:
        """Yield each line that some positions lie on, with the places of those among them."""
        numbers = self.line_of[positions]
        for number in np.unique(numbers[numbers >= 0]):
            yield self.lines[number], np.flatnonzero(numbers == number)

    def takes(self, positions: Positions) -> Positions:
        taken = [
            one.line.positions[one.needs(self.shot_of[positions[rows]].astype(np.intp))]
            for one, rows in self._by_line(positions)
        ]
        return np.unique(np.concatenate([positions, *taken]))

    def settings(self, position: int) -> Any:
        return self.lines[self.line_of[position]].settings, self.output, self.side

    def __call__(self, block: Block, inputs: Inputs) -> Result:
        subtraction = Subtraction(block, self.output, self.side)
        return subtraction.result(self.subtract(subtraction, inputs, np.arange(len(block))))

    def subtract(
        self, subtraction: Subtraction, inputs: Inputs, chosen: NDArray[np.intp]
    ) -> list[str]:
        """Subtract the multiples of some of a block's gathers. Return the `causes` of `result`."""
        block = subtraction.block
        causes = [""] * len(block)
        for one, places in self._by_line(inputs.own[chosen]):
            rows = chosen[places]
            if (predictor := one.predictor) is None or one.calibration.fit is None:
                continue
            shots = self.shot_of[inputs.own[rows]].astype(np.intp)
            reader = ShotReader(one.line, one.needs(shots), inputs.read, block.amplitude[0].nbytes)
            gathers = dict(zip(shots.tolist(), rows.tolist(), strict=True))
            flat, wavelet = {}, one.calibration.fit.inverse_wavelet
            for cables in _runs(predictor, reader, np.sort(shots)):
                for cable, prediction in _predictions(predictor, wavelet, reader, cables):
                    gather = gathers[cable.shot]
                    _subtract(subtraction, gather, predictor, reader, cable, prediction)
                    causes[gather] = one.likely_cause
                    alone = predictor.stands_alone(reader, cable)
                    flat[gather] = alone or predictor.is_short(one.line.length)
            for gather in rows[block.live[rows].any(axis=1)].tolist():
                if flat.get(gather, True):
                    message = _FLAT_EARTH if gather in flat else _NO_PREDICTION
                    subtraction.notes.append(Note(gather, message))
        return causes


def _runs(
    predictor: Predictor, reader: ShotReader, shots: NDArray[np.intp]
) -> Iterator[list[Cable]]:
    """Yield the cables of some shots, in runs that share their neighbours."""
    runs: dict[int, list[Cable]] = {}
    for cable in (cable for shot in shots.tolist() for cable in reader.cables(shot)):
        if predictor.stands_alone(reader, cable):
            yield [cable]
            continue
        run = runs.setdefault(cable.number, [])
        apart = run and abs(reader.place(cable) - reader.place(run[-1])) > sum(predictor.reach)
        if apart or len(run) == _MOST_SHOTS:
            yield run.copy()
            run.clear()
        run.append(cable)
    yield from runs.values()


def _predictions(
    predictor: Predictor, inverse_wavelet: Match, reader: ShotReader, cables: list[Cable]
) -> Iterator[tuple[Cable, Samples]]:
    """Yield each of a run of cables with its (trace, time) multiples, at its own offsets."""
    spectra, line = predictor.spectra, cables
    if not predictor.stands_alone(reader, cables[0]):
        shots = np.array([cable.shot for cable in cables])
        around = reader.line.around(shots, *predictor.reach, MARGIN_SHOTS)
        line = reader.same_cable(around, cables[0].number)
    inverse = inverse_wavelet.response(spectra.laplace)[0]
    places = np.array([reader.place(cable) for cable in cables])
    nodes = round((np.ptp(places) + sum(predictor.reach)) / predictor.spacing)
    model = np.empty((len(cables), predictor.count, spectra.bins), np.complex64)
    for band in bands(predictor, len(line), nodes if len(line) > 1 else 1):
        if (regular := RegularLine.of(predictor, reader, line, band)) is None:
            return
        sources = dict(zip(regular.cables, regular.source, strict=True))
        wanted, to_shots = nodes_around(predictor, regular, places)
        for part, _, terms in predicted_terms(predictor, regular, wanted, band):
            model[..., part] = mixed(to_shots, terms.multiples(inverse[part])[0]).transpose(1, 2, 0)
        del regular
    for cable, shot in zip(cables, model, strict=True):
        source = source_response(sources.get(cable, np.zeros(2))[None], spectra.laplace)
        traces = spectra.inverse(shot * (source.T * np.float32(predictor.scale)))
        grid = predictor.offsets, cable.offset, predictor.spacing
        yield cable, along_cable(traces, *grid, spectra.time, predictor.floor.water_velocity)


def _subtract(
    subtraction: Subtraction,
    gather: int,
    predictor: Predictor,
    reader: ShotReader,
    cable: Cable,
    prediction: Samples,
) -> None:
    floor, time = predictor.floor_under(reader, cable), predictor.spectra.time
    velocity, period = predictor.floor.water_velocity, predictor.period
    zone = multiples_zone(floor, cable.offset, time, velocity, period)
    zone[:, predictor.recorded :] = 0
    if predictor.method == "water_layer":
        # Its first multiple is predicted from the source's side and again from the receiver's.
        second = earliest_arrival(floor, cable.offset, 3, velocity, period)
        prediction *= (1 + zone_below(second, 1.5, period, time)) / 2
    # Receivers at or behind a long line's start have multiples that bounce where none was fired.
    # Nothing can be done about those, so they draw no warning.
    line, farthest = reader.line, np.inf
    if line.length > cable.offset[-1] and not predictor.stands_alone(reader, cable):
        farthest = abs(line.place[cable.shot] - line.place[: line.placed][-(cable.number < 0)])
        farthest -= predictor.aperture * predictor.spacing / 4
    subtraction.subtract(gather, cable.traces, prediction[None], zone, period, velocity, farthest)
