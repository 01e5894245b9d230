"""From a run of shots and their neighbours to the terms of each shot's multiples."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unecho.methods.simd import lanes
from unecho.methods.simd.fft import fast_length
from unecho.methods.simd.lanes import LANES, Packed
from unecho.methods.srme.areal import bounce_sum
from unecho.methods.srme.areal.bounce_sum import Bounces, Complex, Table, packed, unpacked
from unecho.methods.srme.areal.lattice import (
    Floats,
    Lattice,
    Legs,
    Points,
    lattice_over,
    legs_from,
    shape_of,
)
from unecho.methods.srme.areal.line_setup import LineSetup, Shot
from unecho.methods.srme.areal.reconstruction import LEAD_PERIODS, Samples
from unecho.methods.srme.areal.tables import (
    Neighbourhood,
    Nodes,
    batch_nodes,
    floor_spectra,
    floor_tables,
    most_nodes,
    own_spectra,
)
from unecho.methods.srme.bounce import NO_GHOSTS, Depths, bounce_factor
from unecho.methods.srme.spectra import ramp
from unecho.methods.wavelet.ghosts import vertical_cosine

SOURCE_LEG_BYTES = 450_000_000
"""The most that source legs may take, where several shots must go through the tables together."""
_WAVENUMBERS = 1024
"""At which the bounce's factor is tabulated."""
_FADE = 0.1
"""The share of the frequencies, and of the sines of the angle, over which that factor ends."""
_SOONER = 0.96
"""The first multiple's time over twice the floor's, where the floor dips 16 degrees."""


@dataclass(frozen=True, eq=False)
class BounceGrid:
    """The surface around one shot.

    The source's legs are filtered on a square grid that is not aliased. The sum needs only a
    quarter of those points: every other row, and every other point in it, staggered.
    """

    line: LineSetup
    shot: Shot

    @cached_property
    def aperture(self) -> bounce_sum.Aperture:
        midpoints = (self.shot.source + self.shot.receivers) / 2
        return self.line.aperture_of(complex(self.line.floor_at(midpoints)[1].mean()))

    def points(self) -> Points:
        """Return the (x, y) square grid."""
        aperture, step = self.aperture, self.line.spacing / 2
        ends = np.r_[0, self.shot.receivers - self.shot.source] + aperture.shift
        x, y = (
            np.floor((at.min() - margin) / (4 * step)) * 4
            + np.arange(fast_length(int((np.ptp(at) + 2 * margin) / step) + 6, 2))
            for at, margin in (
                (ends.real, aperture.radius / aperture.squeeze),
                (ends.imag, aperture.radius),
            )
        )
        return self.shot.source + step * (x[:, None] + 1j * y)

    def legs(self, lattice: Lattice) -> tuple[Legs, NDArray[np.intp], Bounces]:
        """Return the source's legs to the square grid, the points of the sum, and its geometry."""
        points, line, shot = self.points(), self.line, self.shot
        i, j = np.indices(points.shape)
        kept = np.flatnonzero((j % 2 == 0) & ((i + j // 2) % 2 == 0))
        legs = legs_from(lattice, shot.source, points.ravel())
        latest = line.spectra.record.end + 2 * LEAD_PERIODS * line.period
        at = points.ravel()[kept]
        return legs, kept, Bounces(*shot[1:], at, legs.time[kept], self.aperture, latest)


def predictions(recorded: Neighbourhood, shots: Sequence[Shot]) -> Iterator["Prediction"]:
    """Yield the predictions of some shots of one line, in order, a few shots to each.

    The shots are in the line's frame. As many share one table as it has room for. If a single shot
    needs more, the tables are made anew for each sum, and serve as many shots as they can.
    """
    line, grids = recorded.line, [BounceGrid(recorded.line, shot) for shot in shots]
    ends = [np.r_[g.points()[[0, -1], [0, -1]], g.shot.source, g.shot.receivers] for g in grids]
    lattice, most = (
        lattice_over(ends, line.cell, line.offset_step, line.floor_at, line.water),
        most_nodes(line),
    )
    needed, run, held = np.zeros(np.prod(shape_of(lattice)), bool), list[BounceGrid](), 0
    for grid in grids:
        own, (legs, kept, bounces) = np.zeros_like(needed), grid.legs(lattice)
        own[legs.nodes] = True
        bounce_sum.mark_nodes(lattice, bounces, own)
        size = 2 * 8 * len(kept) * line.spectra.bins
        if np.count_nonzero(needed) > most:
            is_full = held + size > SOURCE_LEG_BYTES
        else:
            is_full = bool(run and np.count_nonzero(needed | own) > most)
        if is_full:
            yield from _of_run(Nodes.of(lattice, recorded, np.flatnonzero(needed)), run)
            needed[:], run, held = False, [], 0
        needed |= own
        run, held = [*run, grid], held + size
    yield from _of_run(Nodes.of(lattice, recorded, np.flatnonzero(needed)), run)


def _of_run(nodes: Nodes, grids: list[BounceGrid]) -> Iterator["Prediction"]:
    line = nodes.recorded.line
    factors = [_bounce_filter(line, depths) for depths in (line.depths, NO_GHOSTS)]
    if len(nodes.numbers) > most_nodes(line):
        yield Prediction(nodes, [], grids, *factors)
        return
    tables = list(nodes.tables(most_nodes(line)))
    for grid in grids:
        yield Prediction(nodes, tables, [grid], *factors)
    tables.clear()  # The caller may still hold the last prediction while the next table is made.


def _bounce_filter(line: LineSetup, depths: Depths) -> Packed:
    """Return the factor of `filtered_legs`: that of the bounce, for waves that propagate."""
    wavenumber = np.linspace(0, 1 / line.spacing, _WAVENUMBERS)[:, None]
    frequency, bins = line.spectra.laplace / (2j * np.pi), line.spectra.bins
    cosine = vertical_cosine(frequency, wavenumber, line.water)
    sine = wavenumber * line.water / np.abs(frequency)
    fade = ramp((1 - sine) / _FADE + 1 / 3) * ramp((bins - np.arange(bins)) / (_FADE * bins))
    # The ghosts of a wave that does not propagate grow without limit.
    factor = bounce_factor(frequency, np.where(fade > 0, cosine, 1), depths, line.water)
    return packed((factor * fade).astype(np.complex64))


@dataclass(frozen=True, eq=False)
class Prediction:
    """Sums the multiples of some shots. Results are (term, trace, frequency), one for each shot."""

    nodes: Nodes
    whole: list[Table]
    """The one table of all the nodes, if there is room for it."""
    grids: list[BounceGrid]
    factor: Packed
    factor_without_ghosts: Packed

    @property
    def line(self) -> LineSetup:
        return self.nodes.recorded.line

    def from_data(self) -> list[Complex]:
        """Return two terms, whose source legs are the data above and below the first multiple."""
        sources = self._source_legs(self._recorded(), self.factor)
        return self._sums([self._parted(*pair, 2) for pair in sources], self._tables(self.nodes))

    def from_primaries(self, primaries: Sequence[tuple[Shot, Samples]]) -> list[Complex]:
        """Return one term, whose source legs are each shot's own primaries below that time."""
        at_nodes = (
            own_spectra(self.line, self.nodes.lattice, numbers, *shot)
            for numbers, shot in zip(self._source_nodes, primaries, strict=True)
        )
        sources = self._source_legs(at_nodes, self.factor)
        return self._sums([self._parted(*pair, 1) for pair in sources], self._tables(self.nodes))

    def from_water_layer(self) -> list[Complex]:
        """Return two terms, with a modelled trip in the water at the source and at the receiver."""
        line, lattice = self.line, self.nodes.lattice
        modelled = (floor_spectra(line, lattice, numbers) for numbers in self._source_nodes)
        sides = [
            self._sums(
                [legs[:, None] for _, legs in self._source_legs(at, self.factor_without_ghosts)],
                tables,
            )
            for at, tables in (
                (modelled, self._tables(self.nodes)),
                (self._recorded(), floor_tables(line, lattice, self.nodes.numbers)),
            )
        ]
        return [np.concatenate(pair) for pair in zip(*sides, strict=True)]

    @cached_property
    def _placed(self) -> list[tuple[Legs, NDArray[np.intp], Bounces]]:
        return [grid.legs(self.nodes.lattice) for grid in self.grids]

    @cached_property
    def _source_nodes(self) -> list[NDArray[np.intp]]:
        return [np.flatnonzero(np.bincount(legs.nodes.ravel())) for legs, _, _ in self._placed]

    def _tables(self, nodes: Nodes) -> Iterator[Table]:
        return iter(self.whole) if self.whole else nodes.tables(batch_nodes(self.line))

    def _recorded(self) -> Iterator[Packed]:
        """Yield the data's `node_spectra` at the nodes of each shot's source legs."""
        wanted, groups = self._source_nodes, self.line.spectra.bins // LANES
        sums = [lanes.zeros(1 + len(numbers), groups, 2, LANES) for numbers in wanted]
        for table in self._tables(self.nodes.subset(np.unique(np.concatenate(wanted)))):
            for numbers, total in zip(wanted, sums, strict=True):
                held = np.flatnonzero(table.rows[numbers])
                total[1 + held] += table.spectra[table.rows[numbers[held]]]
            del table
        while sums:
            yield sums.pop(0)

    def _source_legs(
        self, at_nodes: Iterable[Packed], factor: Packed
    ) -> Iterator[tuple[Bounces, Packed]]:
        """Yield each shot's (point, group, 2, LANES) source legs, after the bounce's factor."""
        shots = zip(self.grids, self._placed, self._source_nodes, at_nodes, strict=True)
        for grid, (legs, kept, bounces), numbers, spectra in shots:
            rows = np.zeros(numbers[-1] + 1, np.intp)
            rows[numbers] = 1 + np.arange(len(numbers))
            legs, shape = legs._replace(nodes=rows[legs.nodes]), grid.points().shape
            # The sum takes every other row, so it has room for half of the wavenumbers across.
            taper = ramp(2.25 - 8 * np.abs(np.fft.fftfreq(shape[1])))
            duration = self.line.spectra.duration
            yield (
                bounces,
                bounce_sum.filtered_legs(legs, spectra, shape, factor, taper, duration, kept),
            )

    def _parted(self, bounces: Bounces, whole: Packed, terms: int) -> Packed:
        """Return (point, term, ...): the last is below the first multiple, and any other above."""
        line, lattice, reach = self.line, self.nodes.lattice, bounces.points - bounces.source
        middle = (bounces.source + reach / 2) / line.cell - lattice.first
        floor = lattice.floor[middle.real.astype(int), middle.imag.astype(int)]
        start = first_multiple(line, floor, np.abs(reach))
        parts = lanes.empty(len(whole), terms, *whole.shape[1:])
        for first in range(0, len(whole), 256):
            part = slice(first, first + 256)
            below = packed(line.spectra.gated(unpacked(whole[part]), start[part], line.period))
            parts[part, 0] = whole[part] - below
            parts[part, -1] = below
        return parts

    def _sums(self, sources: list[Packed], tables: Iterable[Table]) -> list[Complex]:
        lattice, duration = self.nodes.lattice, self.line.spectra.duration
        shots = [
            (bounces, legs, lanes.zeros(len(bounces.receivers), *legs.shape[1:]))
            for (_, _, bounces), legs in zip(self._placed, sources, strict=True)
        ]
        for table in tables:
            for bounces, legs, total in shots:
                bounce_sum.add_bounces(lattice, bounces, legs, table, duration, total)
            del table
        return [unpacked(total).swapaxes(0, 1) for _, _, total in shots]


def first_multiple(line: LineSetup, floor: Floats, offset: Floats) -> Floats:
    """Return the time above which traces hold no part of the sea floor's first multiple."""
    arrival = _SOONER * np.hypot(2 * floor, offset / line.water)
    return arrival - LEAD_PERIODS * line.period
