"""What `srme` does to a block of shots."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from unecho.core.block import Block
from unecho.core.inputs import Inputs
from unecho.core.notes import Note
from unecho.core.operation import Result, joined
from unecho.core.survey import Variable
from unecho.methods.conditioning.mute_zones import restore_mutes, zero_soft_mutes
from unecho.methods.srme.adaptation import adapt
from unecho.methods.srme.line import (
    MARGIN_SHOTS,
    RegularLine,
    bands,
    predicted_terms,
    source_response,
)
from unecho.methods.srme.prediction import sum_of_terms
from unecho.methods.srme.predictor import SOUND_LEVELS, Predictor
from unecho.methods.srme.regular_grid import along_cable
from unecho.methods.srme.source_fit import SourceFit
from unecho.methods.srme.spectra import Floats, Samples
from unecho.methods.srme.streamers import Acquisition, Cable, Neighbours, ShotReader, sail_lines

REMOVED_ENERGY = {"removed_energy": Variable((), "1")}
_FLAT_EARTH = "A flat earth was assumed, for want of a line of shots half as long as the cable."
_NO_PREDICTION = "The gather was left as it was, since it has too few sound traces."


@dataclass(frozen=True, eq=False)
class Removal:
    acquisition: Acquisition
    predictor: Predictor | None
    fit: SourceFit | None
    """Both are None where there is nothing to remove."""
    output: str
    side: tuple[str, ...]

    def __call__(self, block: Block, inputs: Inputs | None = None) -> Result:
        if inputs is None:
            own = (slice(0, len(block)),)
            return self._run(block, Neighbours(own, own, lambda region: block.take(region[0])))
        edges = [0, *(np.flatnonzero(np.diff(inputs.own) > 1) + 1), len(block)]
        return joined([self._run_of_shots(inputs.part(slice(*e))) for e in pairwise(edges)])

    def _run_of_shots(self, inputs: Inputs) -> Result:
        own, within = ((slice(int(p[0]), int(p[-1]) + 1),) for p in (inputs.own, inputs.taken))
        around = Neighbours(own, within, lambda r: inputs.read(np.arange(r[0].start, r[0].stop)))
        return self._run(inputs.block, around)

    def _run(self, block: Block, neighbours: Neighbours) -> Result:
        wanted = {self.output, *self.side}
        made = {name: np.zeros_like(block.amplitude) for name in wanted - {"primaries"}}
        made["primaries"] = block.amplitude.copy()
        removed, served = np.zeros(len(block)), np.zeros(len(block), bool)
        reader = ShotReader(block, neighbours, self.acquisition)
        flat = np.zeros(len(block), bool)
        for cable, floor, prediction, short in self._predictions(reader):
            index = cable.gather - neighbours.region[0].start
            rows = index, cable.traces
            prediction, multiples = self._matched(block.amplitude[rows], prediction, cable, floor)
            made["primaries"][rows] -= multiples
            for name, traces in ("prediction", prediction), ("multiples", multiples):
                if name in made:
                    made[name][rows] = traces
            removed[index] += energy(multiples)
            served[index] = True
            flat[index] |= short
        marked = with_removed_energy(block, removed)
        blocks = {name: replace(marked, amplitude=made[name]) for name in wanted}
        passed = block.live.any(axis=1) & ~served & (self.fit is not None)
        notes = [Note(int(i), _FLAT_EARTH) for i in np.flatnonzero(flat)]
        notes += [Note(int(i), _NO_PREDICTION) for i in np.flatnonzero(passed)]
        side = {name: blocks[name] for name in self.side}
        return Result(blocks[self.output], side, notes=notes)

    def _predictions(self, reader: ShotReader) -> Iterator[tuple[Cable, float, Samples, bool]]:
        """Each cable of the block, its sea floor's time, its multiples at its own offsets, and
        whether its line is too short to be more than a flat earth."""
        if self.predictor is None or self.fit is None:
            return
        predictor, acquisition, own = self.predictor, self.acquisition, reader.neighbours.region[0]
        spectra, water = predictor.spectra, predictor.floor.water_velocity
        inverse = self.fit.inverse_wavelet.response(spectra.laplace)[0][:, None, None]
        wanted = [c for position in range(own.start, own.stop) for c in reader.cables(position)]
        for cables, line, axis in sail_lines(reader, wanted, *predictor.reach, MARGIN_SHOTS):
            places = np.array([acquisition.along(cable, axis) for cable in cables])
            nodes = round((np.ptp(places) + sum(predictor.reach)) / predictor.spacing)
            model = np.empty((len(cables), predictor.count, spectra.bins), np.complex64)
            short = predictor.is_short(abs(line[-1].source - line[0].source))
            sources = {}
            for band in bands(predictor, len(line), nodes if len(line) > 1 else 1):
                if (regular := RegularLine.of(predictor, reader, line, axis, band)) is None:
                    break
                sources = dict(zip(regular.cables, regular.source, strict=True))
                interval = acquisition.shot_interval
                for part, terms in predicted_terms(predictor, regular, places, interval, band):
                    terms += np.float32(self.fit.obliquity) * predictor.steep_part(terms, part)
                    total = inverse[part] * sum_of_terms(terms, inverse[part])
                    model[..., part] = total.transpose(1, 2, 0)
                del regular
            for cable, shot in zip(cables, model, strict=True) if sources else ():
                source = source_response(sources.get(cable, np.zeros(2))[None], spectra.laplace)
                traces = spectra.inverse(shot * (source.T * np.float32(predictor.scale)))
                traces = along_cable(
                    traces, predictor.offsets, cable.offset, predictor.spacing, spectra.time, water
                )
                yield cable, predictor.floor_under(reader, cable), traces, short

    def _matched(
        self, data: Samples, prediction: Samples, cable: Cable, floor: float
    ) -> tuple[Samples, Samples]:
        """The prediction within the data's live zone, and the same after local corrections."""
        assert self.predictor is not None
        predictor, time = self.predictor, self.predictor.spectra.time
        zone = predictor.below(floor, cable.offset, 2, 2.2)
        if predictor.method == "water_layer":
            # Its first multiple is predicted from the source's side and again from the receiver's.
            prediction *= (1 + predictor.below(floor, cable.offset, 3, 1.5)) / 2
        zone[:, predictor.recorded :] = 0
        restore_mutes(zone, zero_soft_mutes(data))
        level = predictor.levels(data * zone)
        # A nearly dead trace has recorded its multiples as weakly as all else.
        zone *= np.where(level < SOUND_LEVELS[0], level, 1).astype(np.float32)[:, None]
        sound = (level > SOUND_LEVELS[0]) & (level < SOUND_LEVELS[1])
        matched = adapt(data, prediction, zone * sound[:, None], predictor.period / time.interval)
        return prediction * zone, matched * zone


def energy(traces: Samples) -> float:
    return float(np.square(traces, dtype=float).sum())


def with_removed_energy(block: Block, removed: Floats) -> Block:
    """The block with `REMOVED_ENERGY`, from the energy of what was taken from each gather."""
    pairs = zip(block.amplitude, block.live, strict=True)
    before = np.array([energy(gather[live]) for gather, live in pairs])
    share = removed / np.where(before > 0, before, 1)
    return replace(block, extra={**block.extra, "removed_energy": share})
