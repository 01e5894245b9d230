"""What `srme` does to a block of shots in 3-D."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.inputs import Inputs
from unecho.core.notes import Note
from unecho.core.operation import Result
from unecho.core.positions import Positions
from unecho.methods.srme.areal.coverage import Coverage, LineReach
from unecho.methods.srme.areal.line_setup import LineSetup
from unecho.methods.srme.areal.prediction import BounceGrid, predictions
from unecho.methods.srme.areal.reconstruction import Samples
from unecho.methods.srme.areal.shot_fit import Gather, fitted_multiples
from unecho.methods.srme.areal.tables import Neighbourhood
from unecho.methods.srme.removal import Removal
from unecho.methods.srme.streamers import LEAST_TRACES
from unecho.methods.srme.subtraction import Subtraction

DISTANCE = "srme_lookup_distance"
"""The extra that holds how far each shot's legs lay from recorded traces."""

_FAR_WAVELENGTHS = 2.5
"""Over this distance, a dip that is wrong by 3 degrees shifts an event by a quarter period."""

_TOO_FEW = "The gather was left as it was, since it has too few sound traces."
_RUN_IN = (
    "The multiples of the first shots of a sail line bounce where no shot was fired, so more of "
    "them may stay."
)
_FAR = (
    "srme had to predict these shots from traces that lie far away, so dipping multiples may stay. "
    "Add the sail lines or the infill that cover the hole, or check the positions."
)
_NOT_FOUND = (
    "The multiples that srme predicts are not found in the data, so it removes nothing. If the "
    "data has surface multiples, check its positions, its channel order and its time zero."
)
_USUAL_CAUSES = (
    "wrong positions, channel order or time zero, or a rough sea floor or steep reflectors, whose "
    "multiples may need a wider srme.aperture"
)


@dataclass(frozen=True, eq=False)
class ArealRemoval:
    along_cables: Removal
    """The 2-D step. It does the shots that have no place on the map, and lines that stand alone."""
    coverage: Coverage
    lines: Mapping[int, LineSetup]
    """By the index in `coverage`."""

    def takes(self, positions: Positions) -> Positions:
        others = positions[self.coverage.line[positions] < 0]
        return np.union1d(self.coverage(positions), self.along_cables.takes(others))

    def settings(self, position: int) -> Any:
        line = self.lines.get(self.coverage.line[position])
        return line, self.along_cables.settings(position)

    def __call__(self, block: Block, inputs: Inputs) -> Result:
        subtraction = Subtraction(block, self.along_cables.output, self.along_cables.side)
        numbers, distance = self.coverage.line[inputs.own], np.full(len(block), np.nan)
        causes = self.along_cables.subtract(subtraction, inputs, np.flatnonzero(numbers < 0))
        for number in np.unique(numbers[numbers >= 0]):
            line, reach = self.lines[number], self.coverage.reaches[number]
            rows = np.flatnonzero(numbers == number)
            for run in (rows[part] for part in reach.runs(inputs.own[rows])):
                for index, far, cause in _subtract(subtraction, line, reach, run, inputs):
                    distance[index], causes[index] = far, cause
        result = subtraction.result(causes)

        def marked(made: Block) -> Block:
            return replace(made, extra={**made.extra, DISTANCE: distance})

        side = {name: marked(made) for name, made in result.side.items()}
        return replace(result, block=marked(result.block), side=side)


def _subtract(
    subtraction: Subtraction,
    line: LineSetup,
    reach: LineReach,
    run: NDArray[np.intp],
    inputs: Inputs,
) -> Iterator[tuple[int, float, str]]:
    """Subtract some shots' multiples. Yield each one's place, `DISTANCE`, and likely weakness."""
    gathers = []
    for index in run.tolist():
        gather = Gather.of(line, subtraction.block, index)
        if gather.sound.sum() >= LEAST_TRACES:
            gathers.append(gather)
        elif subtraction.block.live[index].any():
            subtraction.notes.append(Note(index, _TOO_FEW))
    if not gathers:
        return
    recorded = Neighbourhood.of(line, inputs.read, reach.takes(np.sort(inputs.own[run])))
    waiting = iter(gathers)
    for prediction in predictions(recorded, [gather.shot for gather in gathers]):
        some = [next(waiting) for _ in prediction.grids]
        models = fitted_multiples(prediction, some)
        for gather, grid, model in zip(some, prediction.grids, models, strict=True):
            distance, cause, notes = _weaknesses(recorded, reach, gather, grid)
            if model is None:
                notes.append(Note(gather.index, _NOT_FOUND, warning=bool(cause)))
            else:
                _subtract_cables(subtraction, gather, model)
            subtraction.notes += notes
            yield gather.index, distance, cause


def _subtract_cables(subtraction: Subtraction, gather: Gather, model: Samples) -> None:
    zone, period, water = gather.zone(), gather.line.period, gather.line.water
    for rows in gather.cables:
        traces = gather.shot.rows[rows]
        subtraction.subtract(gather.index, traces, model[None, rows], zone[rows], period, water)


def _weaknesses(
    recorded: Neighbourhood, reach: LineReach, gather: Gather, grid: BounceGrid
) -> tuple[float, str, list[Note]]:
    """Return a shot's `DISTANCE`, the sentence on why its result may be poor, and its notes.

    The distance is the rms for the two legs of each trace's first multiple. The sentence is empty
    at the start of a line, where the user can do nothing about a poor result.
    """
    line, (_, source, receivers) = gather.line, gather.shot
    bounces = (source + receivers) / 2 + grid.aperture.shift
    squares = np.mean([recorded.distance(bounces, end) ** 2 for end in (source, receivers)], axis=0)
    first, last = reach.track
    fired = (source + receivers).real / 2 >= first
    far, notes, causes = np.sqrt(squares[fired].mean()) if fired.any() else 0.0, [], []
    if far > _FAR_WAVELENGTHS * line.wavelength:
        detail = f"{far:.0f} away, which is {far / line.wavelength:.1f} wavelengths"
        notes.append(Note(gather.index, _FAR, detail, warning=True, severity=float(far)))
        causes.append("a hole in the coverage")
    if last - first < gather.offset.max():
        causes.append("a sail line that is shorter than the cable")
    elif not fired.all():
        return float(np.sqrt(squares.mean())), "", [*notes, Note(gather.index, _RUN_IN)]
    if gather.offset.min() > gather.floor.min() * line.water / 2:
        causes.append("a near gap that is wider than the water is deep")
    cause = f"The likely cause is {' and '.join(causes) or _USUAL_CAUSES}."
    return (
        float(np.sqrt(squares.mean())),
        cause + f" Others are {_USUAL_CAUSES}." * bool(causes),
        notes,
    )
