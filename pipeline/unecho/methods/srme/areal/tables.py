"""The spectra at a lattice's nodes, made from the recorded shots around a block."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from unecho.core.block import Block
from unecho.core.positions import Positions
from unecho.methods.compiling import compiled
from unecho.methods.simd import lanes
from unecho.methods.simd.lanes import LANES, Packed
from unecho.methods.srme.areal import reconstruction
from unecho.methods.srme.areal.bounce_sum import Table, advance, packed
from unecho.methods.srme.areal.lattice import (
    Floats,
    Lattice,
    Points,
    aligned_time,
    node_geometry,
    shape_of,
)
from unecho.methods.srme.areal.line_setup import LineSetup, Shot, cables_of, geometry_of, shot_of
from unecho.methods.srme.areal.reconstruction import Samples, Traces
from unecho.methods.srme.regular_grid import SOUND_LEVELS, level_among_neighbours

TABLE_BYTES = 850_000_000
"""The most that a table may take. Beyond it, the shots are taken in batches, a table for each."""
_PIECE_BYTES = 32_000_000
"""Shots are read, and nodes are transformed, in pieces of about this size."""


def sound_part(block: Block, index: int, shot: Shot) -> Shot:
    """Return a gather's shot without the traces that are much louder or quieter than the next."""
    sound = np.zeros(len(shot.rows), bool)
    for cable in cables_of(block, index, shot.rows):
        level = level_among_neighbours(block.amplitude[index, shot.rows[cable]], block.time)
        sound[cable] = (level > SOUND_LEVELS[0]) & (level < SOUND_LEVELS[1])
    return Shot(shot.rows[sound], shot.source, shot.receivers[sound])


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The recorded traces that serve some shots, numbered shot by shot."""

    line: LineSetup
    read: Callable[[Positions], Block]
    positions: Positions
    rows: list[NDArray[np.intp]]
    """For each shot, its traces' places in the gather."""
    starts: NDArray[np.intp]
    """The number of each shot's first trace, and last the count of all."""
    tree: KDTree
    """Of the traces' `LineSetup.coordinates`."""
    piece: int
    """Shots to read at once."""

    @classmethod
    def of(
        cls, line: LineSetup, read: Callable[[Positions], Block], taken: Positions
    ) -> "Neighbourhood":
        """Read the shots at `taken` for their geometry. Some trace of them must be sound."""
        piece = max(_PIECE_BYTES // max(read(taken[:1]).amplitude.nbytes, 1), 1)
        rows, coordinates = [], []
        for start in range(0, len(taken), piece):
            block = read(taken[start : start + piece])
            for index in range(len(block)):
                shot = line.local(sound_part(block, index, shot_of(block, index)))
                reach = shot.receivers - shot.source
                rows.append(shot.rows)
                coordinates.append(line.coordinates(shot.source + reach / 2, np.abs(reach)))
        starts = np.cumsum([0, *map(len, rows)])
        known = np.concatenate(coordinates)
        del coordinates
        return cls(line, read, taken, rows, starts, reconstruction.search_tree(known), piece)

    def distance(self, start: Points, end: Points | complex) -> Floats:
        """Return how far some legs lie from the nearest recorded trace, in the survey's unit.

        A difference in offset counts as the difference in midpoint that does the same harm.
        """
        phase = self.tree.query(self.line.coordinates((start + end) / 2, np.abs(end - start)))[0]
        return phase / self.line.coordinates(np.ones(1, complex), np.zeros(1))[0, 0]

    def shots(self, numbers: NDArray[np.intp]) -> Iterator[tuple[int, Shot, Samples]]:
        """Yield some shots: the number of the first trace, the geometry and the samples."""
        for start in range(0, len(numbers), self.piece):
            part = numbers[start : start + self.piece]
            block = self.read(self.positions[part])
            for index, number in enumerate(part):
                shot, rows = self.line.local(shot_of(block, index)), self.rows[number]
                shot = Shot(rows, shot.source, shot.receivers[np.searchsorted(shot.rows, rows)])
                yield int(self.starts[number]), shot, block.amplitude[index, rows]


@dataclass(frozen=True, eq=False)
class Nodes:
    """Some nodes of a lattice, and the recorded traces from which each is made."""

    lattice: Lattice
    recorded: Neighbourhood
    numbers: NDArray[np.intp]
    nearest: NDArray[np.int32]
    """(node, `NEAREST`)."""

    @classmethod
    def of(cls, lattice: Lattice, recorded: Neighbourhood, numbers: NDArray[np.intp]) -> "Nodes":
        count = min(reconstruction.NEAREST, recorded.tree.n)
        nearest, size = np.empty((len(numbers), count), np.int32), _PIECE_BYTES // 200
        for start in range(0, len(numbers), size):
            part = slice(start, start + size)
            wanted = recorded.line.coordinates(*node_geometry(lattice, numbers[part])[:2])
            nearest[part] = reconstruction.nearest_in(recorded.tree, wanted)
        return cls(lattice, recorded, numbers, nearest)

    def subset(self, numbers: NDArray[np.intp]) -> "Nodes":
        nearest = self.nearest[np.searchsorted(self.numbers, numbers)]
        return Nodes(self.lattice, self.recorded, numbers, nearest)

    def tables(self, most: int) -> Iterator[Table]:
        """Yield tables that add up to the spectra, each from shots that serve `most` nodes."""
        recorded = self.recorded
        shot = np.repeat(np.arange(len(recorded.rows), dtype=np.int32), np.diff(recorded.starts))
        starts, users = _users(self.nearest, shot, len(recorded.rows))
        del shot
        chosen, count = np.zeros(len(self.numbers), bool), 0
        batch: dict[int, NDArray[np.int32]] = {}
        for number in range(len(recorded.rows)):
            # A shot at the survey's edge may serve more nodes than one table holds.
            for first in range(starts[number], starts[number + 1], most):
                own = users[first : min(first + most, starts[number + 1])]
                if count + np.count_nonzero(~chosen[own]) > most:
                    yield self._table(np.flatnonzero(chosen), batch)
                    chosen[:], batch, count = False, {}, 0
                count += int(np.count_nonzero(~chosen[own]))
                chosen[own], batch[number] = True, own
        yield self._table(np.flatnonzero(chosen), batch)

    def _table(self, chosen: NDArray[np.intp], batch: dict[int, NDArray[np.int32]]) -> Table:
        """Return the table of some nodes. `batch` has the nodes that each of its shots serves."""
        recorded, lattice, numbers = self.recorded, self.lattice, self.numbers[chosen]
        own = (np.searchsorted(chosen, users) for users in batch.values())
        shots = zip(recorded.shots(np.array([*batch])), own, strict=True)
        spectra = node_spectra(
            recorded.line, lattice, numbers, recorded.tree.data, self.nearest[chosen], shots
        )
        return indexed(lattice, numbers, spectra)


def indexed(lattice: Lattice, numbers: NDArray[np.intp], spectra: Packed) -> Table:
    """Return the table of some nodes, from their spectra as `node_spectra` gives them."""
    rows = np.zeros(np.prod(shape_of(lattice)), np.int32)
    rows[numbers] = 1 + np.arange(len(numbers))
    held = np.asarray(rows.reshape(shape_of(lattice)).any(axis=1))
    first = np.where(held.any(axis=1), held.argmax(axis=1), 2 * lattice.offsets)
    return Table(rows, spectra, np.c_[first, lattice.offsets - held[:, ::-1].argmax(axis=1)])


def floor_tables(line: LineSetup, lattice: Lattice, numbers: NDArray[np.intp]) -> Iterator[Table]:
    """Yield tables that add up to `floor_spectra` at some nodes."""
    for part in np.array_split(numbers, 1 + len(numbers) // batch_nodes(line)):
        yield indexed(lattice, part, floor_spectra(line, lattice, part))


def floor_spectra(line: LineSetup, lattice: Lattice, numbers: NDArray[np.intp]) -> Packed:
    """Return what `node_spectra` would for a floor that reflects all of an impulse.

    That is exp(-s t) / t at the time t of its reflection. The factor 1 / (2 pi i f), which the
    sum over the surface brings, is undone here, so that the prediction has the data's wavelet.
    """
    spectra, (_, offset, floor) = line.spectra, node_geometry(lattice, numbers)
    time = np.hypot(floor, offset / line.water)
    size = np.exp(-spectra.laplace[0].real * (time - spectra.top)) * line.floor_time / time
    table = lanes.empty(1 + len(numbers), spectra.bins // LANES, 2, LANES)
    wavelet = packed((spectra.laplace * line.period).astype(np.complex64))
    np.multiply(np.r_[0, size].astype(np.float32)[:, None, None, None], wavelet, out=table)
    early = aligned_time(floor, offset, 0.0, line.water) - (time - spectra.top)
    advance(table[1:], early, spectra.duration)
    return table


def own_spectra(
    line: LineSetup, lattice: Lattice, numbers: NDArray[np.intp], shot: Shot, samples: Samples
) -> Packed:
    """Return `node_spectra` from the (trace, time) `samples` of one shot alone."""
    reach = shot.receivers - shot.source
    known = line.coordinates(shot.source + reach / 2, np.abs(reach))
    wanted = line.coordinates(*node_geometry(lattice, numbers)[:2])
    nearest = reconstruction.nearest_in(reconstruction.search_tree(known), wanted)
    shots = [((0, shot, samples), np.arange(len(numbers)))]
    return node_spectra(line, lattice, numbers, known, nearest, shots)


def node_spectra(
    line: LineSetup,
    lattice: Lattice,
    numbers: NDArray[np.intp],
    known: Floats,
    nearest: NDArray[np.int32],
    shots: Iterable[tuple[tuple[int, Shot, Samples], NDArray[np.intp]]],
) -> Packed:
    """Return (1 + node, group, 2, LANES) aligned spectra, of which the first row is zero.

    `known` holds the coordinates of the traces that `nearest` names. Each of `shots` is its first
    trace's number, its geometry and its samples, and then the nodes that use it.
    """
    spectra, gain = line.spectra, line.gain()
    midpoint, offset, floor = node_geometry(lattice, numbers)
    weights = reconstruction.kriging_weights(known, line.coordinates(midpoint, offset), nearest)
    wanted = Traces(floor, offset / line.water, 0 * floor)
    # The traces are built where their spectra will lie, and are transformed a piece at a time.
    room = lanes.zeros(1 + len(numbers), _row_bytes(line) // 4)
    times = spectra.record.start, spectra.top, spectra.interval
    for (first, shot, samples), rows in shots:
        recorded = geometry_of(shot, *line.floor_at((shot.source + shot.receivers) / 2), line.water)
        reconstruction.add_moved(
            spectra.decimated(samples * gain),
            recorded,
            first,
            rows,
            nearest,
            weights,
            wanted,
            times,
            line.period,
            room[1:],
        )
    table = room.ravel()[: len(room) * 2 * spectra.bins].reshape(len(room), -1, 2, LANES)
    for start in range(1, len(room), 256):
        part = slice(start, start + 256)
        table[part] = packed(spectra.forward(room[part, : spectra.count]))
    advance(table[1:], aligned_time(floor, offset, 0.0, line.water), spectra.duration)
    return table


def most_nodes(line: LineSetup) -> int:
    """Return how many nodes one table may hold."""
    return TABLE_BYTES // _row_bytes(line)


def batch_nodes(line: LineSetup) -> int:
    """Return how many a table may hold beside the source legs of several shots."""
    return max(most_nodes(line) // 4, 1)


def _row_bytes(line: LineSetup) -> int:
    return 4 * max(line.spectra.count, 2 * line.spectra.bins)


@compiled()
def _users(
    nearest: NDArray[np.int32], shot: NDArray[np.int32], shots: int
) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """Return the nodes that use each shot: shot n has users[starts[n] : starts[n + 1]]."""
    starts, users = np.zeros(shots + 2, np.intp), np.empty(0, np.int32)
    for counting in range(1, -1, -1):
        last = np.full(shots, -1)
        for node in range(len(nearest)):
            for trace in nearest[node]:
                number = shot[trace]
                if last[number] != node:
                    last[number] = node
                    if not counting:
                        users[starts[number + 1]] = node
                    starts[number + 1 + counting] += 1
        if counting:
            starts = np.cumsum(starts)
            users = np.empty(starts[-1], np.int32)
    return starts[:-1], users
