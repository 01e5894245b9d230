"""The time and the memory that 3-D SRME is expected to take on one sail line."""

import math
from dataclasses import dataclass

import numpy as np

from unecho.core.positions import Positions
from unecho.methods.simd.lanes import LANES
from unecho.methods.srme.areal.coverage import Spreads
from unecho.methods.srme.areal.line_setup import LineSetup
from unecho.methods.srme.areal.prediction import SOURCE_LEG_BYTES
from unecho.methods.srme.areal.tables import TABLE_BYTES, most_nodes

_SUM_SECONDS, _NODE_SECONDS, _TRACE_SECONDS = 18e-9, 60e-9, 3e-6
"""A core's time, as `benchmarks/srme_3d.py` measures it: for one bounce point and one group of
frequencies, for one sample of a node, and for one sample of an output trace's fit."""
_BLOCK_SHOTS = 36
"""Beyond so many, a larger block is no faster."""
_NODE_BYTES, _READING_BYTES = 70, 200_000_000
"""Memory beside the tables: for a node's nearest traces, and for the shots that are being read."""


@dataclass(frozen=True)
class Workload:
    line: LineSetup
    traces: int
    points: float
    """Bounce points of a trace of middling offset."""
    nodes: float
    """Of one shot's legs."""
    more_nodes: float
    """That each further shot adds."""
    source_leg_bytes: float

    @classmethod
    def of(cls, line: LineSetup, spreads: Spreads, shots: Positions, traces: int) -> "Workload":
        low, high = spreads.boxes(shots, (line.origin, line.heading))
        length, width = np.median(high - low, axis=0)
        aperture = line.aperture_of(0j)
        along, across = 2 * aperture.radius / aperture.squeeze, 2 * aperture.radius
        per_length = (width + across / 2) * (length + along) / (3 * line.cell**2 * line.offset_step)
        per_area = 16 * line.spectra.bins / line.spacing**2
        return cls(
            line,
            traces,
            (length / 2 + along) * across / line.spacing**2,
            per_length * (length + along),
            per_length * 1.5 * np.ptp(high[:, 0]) / len(shots),
            per_area * (length + along) * (width + across),
        )

    def sharing_shots(self) -> int:
        """Return how many shots in a block can share their reconstructed traces."""
        if self.nodes <= most_nodes(self.line):
            return _BLOCK_SHOTS
        return int(min(max(SOURCE_LEG_BYTES // self.source_leg_bytes, 1), _BLOCK_SHOTS))

    def seconds(self, shots: int) -> float:
        """Return a worker's time for a block of shots in a row, with both passes."""
        line, most = self.line, most_nodes(self.line)
        if self.nodes > most:
            made = self.nodes * 2 * math.ceil(shots / self.sharing_shots())
        else:
            tables = math.ceil(shots / (1 + (most - self.nodes) // max(self.more_nodes, 1)))
            made = self.nodes * tables + self.more_nodes * shots
        summed = self.points * line.spectra.bins / LANES * _SUM_SECONDS
        fitted = line.spectra.record.count * _TRACE_SECONDS
        per_shot = self.traces * (2 * summed + fitted)
        return float(made * line.spectra.count * _NODE_SECONDS + shots * per_shot)

    def peak_bytes(self) -> int:
        """Return a worker's memory beside the block."""
        share = self.nodes / most_nodes(self.line)
        legs = SOURCE_LEG_BYTES if share > 1 else 2 * self.source_leg_bytes
        held = min(2 * share, 1) if share <= 1 else 1 / 4
        tables = TABLE_BYTES * held + _NODE_BYTES * self.nodes
        return int(tables + legs + _READING_BYTES)
