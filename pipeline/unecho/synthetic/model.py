"""A synthetic survey in memory, made one record at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stream
from unecho.core.survey import HEADER_BYTES, Region, Survey, TimeAxis, Variable, region_keys
from unecho.formats.segy import decoded
from unecho.synthetic.arrivals import Arrivals, tracer
from unecho.synthetic.earth import Earth, Floats
from unecho.synthetic.geometry import Positions, SurveyGeometry
from unecho.synthetic.paths import Kind
from unecho.synthetic.recipe import Recipe
from unecho.synthetic.waveforms import Pulse, Traces, ground_roll, random_noise

Part = Literal[
    "data", "answer", "primaries", "multiples", "converted", "downgoing", "source_noise", "noise"
]


class Model:
    """A recipe made ready. Any record can be made at any time, and is always the same."""

    def __init__(self, recipe: Recipe | Mapping[str, Any]) -> None:
        self.recipe = recipe = Recipe.model_validate(recipe)
        recording = recipe.recording
        self.time = TimeAxis(
            recording.delay_ms / 1000, recording.interval_ms / 1000, recording.samples
        )
        self.earth = Earth.of(recipe)
        self.layout = SurveyGeometry(recipe)
        self.pulse = Pulse.of(recipe.wavelet, self.time.interval)
        end = self.time.end + self.pulse.lead * self.time.interval
        self.trace = tracer(recipe, self.earth, self.layout, end)

    def __len__(self) -> int:
        return self.layout.records

    def record(self, number: int = 0) -> "ModelledRecord":
        """One shot record or CDP gather, counted from 0."""
        if not 0 <= number < len(self):
            raise InputError(f"there is no record {number}. Choose from 0 to {len(self) - 1}.")
        return ModelledRecord(self, number, self.layout.positions(number))

    @cached_property
    def noise_level(self) -> float:
        """Root mean square of the random noise: one value, set by the middle record."""
        primaries = self.record(len(self) // 2).primaries
        return self.recipe.noise.random * float(np.sqrt(np.mean(primaries**2, dtype=float)))

    def water_depth(self, x: Floats, y: Floats) -> Floats:
        """Depth of the sea floor under each point; 0 on land."""
        if self.earth.vs[0] > 0:
            return np.zeros_like(x)
        slope = np.tan(np.radians(self.recipe.dip))
        return (
            self.earth.thickness[0] + self.earth.relief[0] * self.layout.structure(x, y) + slope * x
        )

    def velocities(self, x: float = 0.0, y: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """Zero-offset time (s), NMO velocity and effective eta of each primary under a point."""
        structure = float(self.layout.structure(np.array(x), np.array(y)))
        time, velocity, eta = self.earth.at(structure).stacking_velocities()
        # Levin (1971): a dipping reflector is nearer than its depth, and stacks faster.
        dip = np.radians(self.recipe.dip)
        time = (time + 2 * x * np.tan(dip) / self.earth.vp[0]) * np.cos(dip)
        return time, velocity / np.cos(dip), eta

    def stream(self, part: Part = "data") -> Stream:
        """The records as gathers that steps can be run on, with no file."""
        layout, spread = self.layout, self.layout.spread
        if not self.recipe.cdps:
            sizes = {"shot": len(self)}
        elif layout.three_d:
            sizes = {"inline": spread.lines, "crossline": spread.count}
        else:
            sizes = {"cdp": spread.count}
        grid = {name: np.arange(1, size + 1) for name, size in sizes.items()}
        offsets = [layout.positions(number).offset for number in range(len(self))]
        extra = {
            name: Variable(("trace",) * np.ndim(values), self.recipe.unit)
            for name, values in self._extra(layout.positions(0)).items()
        }
        survey = Survey(
            name="synthetic",
            grid=grid,
            counts=np.full(tuple(sizes.values()), layout.traces, np.int32),
            traces=layout.traces,
            time=self.time,
            offset_range=(float(np.min(offsets)), float(np.max(offsets))),
            unit=self.recipe.unit,
            extra=extra,
            rewritten=frozenset({"offset", *grid, *extra}),
        )
        return decoded(Stream(survey, partial(self._read, part, grid)))

    def _extra(self, positions: Positions) -> dict[str, Any]:
        names = "source_x", "source_y", "receiver_x", "receiver_y"
        extra = {name: getattr(positions, name) for name in names}
        x, y = positions.midpoint
        if self.recipe.cdps:
            return extra | {"cdp_x": x.mean(), "cdp_y": y.mean()}
        return extra | {"cdp_x": x, "cdp_y": y}

    def _read(self, part: Part, grid: Mapping[str, Any], region: Region) -> Block:
        numbers = np.arange(len(self)).reshape([len(labels) for labels in grid.values()])
        records = [self.record(int(number)) for number in numbers[region].ravel()]
        order = np.argsort([record.offset for record in records], axis=1, kind="stable")

        def ordered(values: list[Any]) -> Any:
            array = np.array(values)
            return array[np.arange(len(array))[:, None], order] if array.ndim > 1 else array

        extras = [self._extra(record.positions) for record in records]
        return Block(
            amplitude=ordered([getattr(record, part) for record in records]),
            offset=ordered([record.offset for record in records]),
            live=np.ones(order.shape, bool),
            header=np.zeros((*order.shape, HEADER_BYTES), np.uint8),
            keys=region_keys(grid, region),
            time=self.time,
            extra={name: ordered([extra[name] for extra in extras]) for name in extras[0]},
        )


@dataclass(frozen=True, eq=False)
class ModelledRecord:
    """One shot record or CDP gather. Each part is a (trace, time) array, drawn when asked for."""

    model: Model
    number: int
    positions: Positions

    @property
    def offset(self) -> Floats:
        return self.positions.offset

    @cached_property
    def arrivals(self) -> Arrivals:
        """The time and plane-wave amplitude of every event on every trace."""
        return self.model.trace(self.positions)

    @property
    def data(self) -> Traces:
        """The sum of every part."""
        data = self.answer + self._draw("multiples", "converted", "downgoing")
        noise = self.model.recipe.noise
        return data + self.source_noise if noise.ground_roll or noise.linear else data

    @cached_property
    def answer(self) -> Traces:
        """What perfect processing leaves: the primaries and the same random noise."""
        return self.primaries + self.noise if self.model.recipe.noise.random else self.primaries

    @property
    def primaries(self) -> Traces:
        return self._draw("primaries")

    @property
    def multiples(self) -> Traces:
        """In a VSP, the upgoing ones."""
        return self._draw("multiples")

    @property
    def converted(self) -> Traces:
        return self._draw("converted")

    @property
    def downgoing(self) -> Traces:
        """A VSP's direct wave and its multiples."""
        return self._draw("downgoing")

    @property
    def source_noise(self) -> Traces:
        """Ground roll and linear noise."""
        model, noise = self.model, self.model.recipe.noise
        lines = np.array([(n.intercept_ms / 1000, n.velocity, n.amplitude) for n in noise.linear])
        intercept, velocity, amplitude = lines.reshape(-1, 3).T
        time = intercept + np.abs(self.offset)[:, None] / velocity
        traces = model.pulse.draw(time, np.broadcast_to(amplitude, time.shape), model.time)
        if noise.ground_roll:
            traces += ground_roll(noise.ground_roll, self.offset, model.time)
        return traces

    @property
    def noise(self) -> Traces:
        """The random noise."""
        model = self.model
        random = np.random.default_rng([model.recipe.seed, 3, self.number])
        unit = random_noise(random, model.recipe.wavelet, model.layout.traces, model.time)
        return model.noise_level * unit

    def _draw(self, *kinds: Kind) -> Traces:
        chosen = np.array([kind in kinds for kind in self.arrivals.kinds], bool)
        time = self.arrivals.time.compress(chosen, axis=1)
        amplitude = self.arrivals.amplitude.compress(chosen, axis=1)
        if self.model.recipe.spreading:
            amplitude /= time
        return self.model.pulse.draw(time, amplitude, self.model.time)
