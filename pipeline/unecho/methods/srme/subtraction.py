"""The adaptive subtraction of a block's multiples, for `srme` and `subtract` alike."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.notes import Note
from unecho.core.operation import Result
from unecho.core.survey import TimeAxis, Variable
from unecho.methods.conditioning.mute_zones import restore_mutes, zero_soft_mutes
from unecho.methods.srme.adaptation import adapt
from unecho.methods.srme.bounce import earliest_arrival, zone_below
from unecho.methods.srme.regular_grid import SOUND_LEVELS, level_among_neighbours
from unecho.methods.srme.self_check import LEFT_NAMES, NO_CHECK, check_cable, poor_results
from unecho.methods.srme.source_fit import energy
from unecho.methods.srme.spectra import Floats, Samples

EXTRAS = dict.fromkeys(("removed_energy", *LEFT_NAMES), Variable((), "1"))
"""What `Subtraction.result` adds to each gather."""
_STEEP = 1.5
"""The self-check starts at this multiple of the direct wave's time. At wider angles, primaries and
multiples run side by side."""


def multiples_zone(
    floor: Floats | float, offset: Floats, time: TimeAxis, velocity: float, period: float
) -> Samples:
    """Return (trace, time) weights that rise from 0 to 1 just above the first surface multiple.

    The arguments are those of `earliest_arrival`.
    """
    return zone_below(earliest_arrival(floor, offset, 2, velocity, period), 2.2, period, time)


@dataclass(eq=False)
class Subtraction:
    """Collects what is subtracted from a block, a cable at a time, and makes the step's result."""

    block: Block
    output: str
    """What is passed on: "primaries", "multiples" or "prediction"."""
    side: Collection[str]

    def __post_init__(self) -> None:
        wanted = {self.output, *self.side} - {"primaries"}
        self._made = {name: np.zeros_like(self.block.amplitude) for name in wanted}
        self._made["primaries"] = self.block.amplitude.copy()
        self._removed = np.zeros(len(self.block))
        self._checks = [NO_CHECK] * len(self.block)
        self.notes: list[Note] = []

    def subtract(
        self,
        gather: int,
        traces: NDArray[np.intp],
        models: Samples,
        zone: Samples,
        period: float,
        velocity: float = np.inf,
        farthest: float = np.inf,
    ) -> None:
        """Match models of one cable's multiples to it, subtract them, and measure what is left.

        Args:
            gather: The gather's place in the block.
            traces: The cable's live traces in that gather, in order of offset.
            models: (model, trace, time), already filtered to the data's wavelet and strength.
            zone: (trace, time) weights, 0 where nothing may be subtracted. Mutes stay as well.
            period: The dominant period, in seconds.
            velocity: Of sound in the water, if the gather has had no NMO.
            farthest: The self-check leaves out longer offsets.
        """
        data, time = self.block.amplitude[gather, traces], self.block.time
        zone, samples = zone.copy(), period / time.interval
        restore_mutes(zone, zero_soft_mutes(data))
        level = level_among_neighbours(data * zone, time)
        # A nearly dead trace has recorded its multiples as weakly as all else.
        zone *= np.where(level < SOUND_LEVELS[0], level, 1).astype(np.float32)[:, None]
        used = zone * ((level > SOUND_LEVELS[0]) & (level < SOUND_LEVELS[1]))[:, None]
        prediction = multiples = models.sum(axis=0)
        for model in models:
            others = multiples - model
            multiples = others + adapt(data - others, model, used, samples)
        offset = np.abs(self.block.offset[gather, traces])[:, None]
        used *= (time.values > _STEEP * offset / velocity) & (offset < farthest)
        self._checks[gather] += check_cable(data, prediction, multiples, used, samples)
        multiples = multiples * zone
        self._made["primaries"][gather, traces] -= multiples
        self._removed[gather] += energy(multiples)
        if "multiples" in self._made:
            self._made["multiples"][gather, traces] = multiples
        if "prediction" in self._made:
            self._made["prediction"][gather, traces] = prediction * zone

    def result(self, causes: Sequence[str]) -> Result:
        """Return the outputs, with `EXTRAS` and the warnings of the self-check.

        `causes` has, for each gather, the sentence that says why a poor result may be poor.
        """
        block = self.block
        pairs = zip(block.amplitude, block.live, strict=True)
        before = np.array([energy(gather[live]) for gather, live in pairs])
        shares, warnings = poor_results(self._checks, causes)
        extra = {"removed_energy": self._removed / np.where(before > 0, before, 1), **shares}
        marked = replace(block, extra={**block.extra, **extra})
        blocks = {name: replace(marked, amplitude=made) for name, made in self._made.items()}
        side = {name: blocks[name] for name in self.side}
        return Result(blocks[self.output], side, notes=[*self.notes, *warnings])
