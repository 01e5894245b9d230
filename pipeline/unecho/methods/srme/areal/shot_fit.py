"""One shot's predicted terms, given the data's wavelet and weighed against each other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.methods.srme.areal.bounce_sum import Complex
from unecho.methods.srme.areal.lattice import Floats
from unecho.methods.srme.areal.line_setup import LineSetup, Shot, cables_of, shot_of
from unecho.methods.srme.areal.prediction import Prediction
from unecho.methods.srme.areal.reconstruction import Samples
from unecho.methods.srme.areal.tables import sound_part
from unecho.methods.srme.areal.term_weights import weighed_sum
from unecho.methods.srme.bounce import earliest_arrival, zone_below
from unecho.methods.srme.matching import robust_weights, short_filters
from unecho.methods.srme.source_fit import SourceFit, fit_inverse_wavelet
from unecho.methods.srme.spectra import Spectra
from unecho.methods.srme.subtraction import multiples_zone

_FITTED_TRACES, _ROUNDS = 96, 3
"""Of one shot's inverse wavelet. More traces of the same shot hold no more events."""
_CONVINCING = 0.4
"""A fit that removes this share of the energy is no chance. One shot may hold too few events for
the fit's own test, which leaves some of them out, to say so."""
_FIRST_WEIGHTS, _LATER_WEIGHTS = (1.0, 0.7), (1.0, 1.0, 0.3)
"""The usual weights of the source legs above the first multiple, and of those below it. At first
these are the data. Later they are its primaries, and then its multiples. Those should count for
nothing, but they make up for the multiples that the receiver legs lose in their reconstruction."""


@dataclass(frozen=True, eq=False)
class Gather:
    """One shot of a block. Its (trace, ...) arrays are in the order of `shot.rows`."""

    line: LineSetup
    block: Block
    index: int
    shot: Shot
    """In the line's frame."""
    sound: NDArray[np.bool_]
    """(trace,): false for those that are left out of fits."""

    @classmethod
    def of(cls, line: LineSetup, block: Block, index: int) -> "Gather":
        shot = line.local(shot_of(block, index))
        return cls(
            line, block, index, shot, np.isin(shot.rows, sound_part(block, index, shot).rows)
        )

    @property
    def data(self) -> Samples:
        return self.block.amplitude[self.index, self.shot.rows]

    @cached_property
    def cables(self) -> list[NDArray[np.intp]]:
        return cables_of(self.block, self.index, self.shot.rows)

    @cached_property
    def offset(self) -> Floats:
        return np.abs(self.shot.receivers - self.shot.source)

    @cached_property
    def floor(self) -> Floats:
        """(trace,): the sea floor's time at the source or at the midpoint, whichever is less."""
        source = self.shot.source
        times = self.line.floor_at(np.r_[source, (source + self.shot.receivers) / 2])[0]
        return np.minimum(times[0], times[1:])

    def zone(self) -> Samples:
        line = self.line
        return multiples_zone(self.floor, self.offset, self.block.time, line.water, line.period)

    def primaries(self, multiples: Samples) -> tuple[Shot, Samples]:
        """Return the sound traces, less their (trace, time) multiples."""
        rows, source, receivers = self.shot
        left = self.data - multiples * self.zone()
        return Shot(rows[self.sound], source, receivers[self.sound]), left[self.sound]

    def fit(self, raw: Complex) -> SourceFit:
        """Return the inverse wavelet for the (trace, frequency) spectra of a raw prediction."""
        line, legs, rows = self.line, self.line.spectra, np.flatnonzero(self.sound)
        rows = rows[np.argsort(self.offset[rows], kind="stable")]
        rows = rows[:: max(len(rows) // _FITTED_TRACES, 1)]
        spectra = Spectra.of(legs.record, legs.bins / legs.duration, line.floor_time)
        fit = fit_inverse_wavelet(
            spectra.forward(self.data[rows] * line.gain()),
            spectra.forward(legs.records(raw[rows])),
            spectra,
            self.offset[rows],
            self.floor[rows],
            line.water,
            line.period,
            # A longer filter on a modelled round trip would act as a deconvolution.
            candidates=short_filters(line.period, line.period) * (line.method == "water_layer"),
            rounds=_ROUNDS,
        )
        return replace(fit, found=fit.found or fit.explained > _CONVINCING)

    def filtered(self, terms: Complex, fit: SourceFit) -> Samples:
        """Return (term, trace, time) from raw (term, trace, frequency) terms."""
        legs = self.line.spectra
        return legs.records(terms * fit.inverse_wavelet.response(legs.laplace)) / self.line.gain()

    def weighed(self, terms: Samples, usual: Sequence[float]) -> Samples:
        """Return the (trace, time) sum of (term, trace, time) terms that fits the data best."""
        data, period = self.data, self.line.period / self.block.time.interval
        left = data - np.tensordot(np.array(usual, np.float32), terms, 1)
        weights = robust_weights(left, self.zone() * self.sound[:, None] * (data != 0), period, 2)
        cable = np.zeros(len(data), np.intp)
        for number, rows in enumerate(self.cables):
            cable[rows] = number
        offset = self.offset / self.line.wavelength
        return weighed_sum(data, terms, np.array(usual), weights, cable, offset, period)


def fitted_multiples(prediction: Prediction, gathers: Sequence[Gather]) -> list[Samples | None]:
    """Return each shot's (trace, time) multiples, or None if its data has none like them.

    The first pass convolves the data with itself, which predicts a multiple once for each of its
    bounces. The second puts the primaries in the source legs (Berkhout and Verschuur, 1997). A
    third would gain 0.1 dB, in 150 m of water.
    """
    if prediction.line.method == "water_layer":
        pairs = zip(gathers, prediction.from_water_layer(), strict=True)
        return [_water_layer_multiples(gather, terms) for gather, terms in pairs]
    fits, models, first = [], [], prediction.from_data()
    for gather, terms in zip(gathers, first, strict=True):
        fits.append(gather.fit(np.tensordot(np.array(_FIRST_WEIGHTS, np.float32), terms, 1)))
        models.append(gather.weighed(gather.filtered(terms, fits[-1]), _FIRST_WEIGHTS))
    if any(fit.found for fit in fits):
        primaries = [gather.primaries(model) for gather, model in zip(gathers, models, strict=True)]
        for k, (later,) in enumerate(prediction.from_primaries(primaries)):
            terms = np.stack([first[k][0], later, first[k][1] - later])
            models[k] = gathers[k].weighed(gathers[k].filtered(terms, fits[k]), _LATER_WEIGHTS)
    return [model if fit.found else None for model, fit in zip(models, fits, strict=True)]


def _water_layer_multiples(gather: Gather, terms: Complex) -> Samples | None:
    line, fit = gather.line, gather.fit(terms.sum(axis=0))
    # The first multiple is predicted from the source's side and again from the receiver's.
    second = earliest_arrival(gather.floor, gather.offset, 3, line.water, line.period)
    share = (1 + zone_below(second, 1.5, line.period, gather.block.time)) / 2
    weaker = (gather.filtered(terms, fit) * share).astype(np.float32)
    return gather.weighed(weaker, (1, 1)) if fit.found else None
