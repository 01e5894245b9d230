"""Towed surveys whose lines, cables and guns are known, as SEG-Y files with few samples."""

import numpy as np
import segyio

from tests.support import whole
from unecho.formats.source import InputOptions, open_source

F = segyio.TraceField


def sail(
    lines=3, cables=2, guns=2, shots=12, channels=8, *, scale=1.0, azimuth=35.0, feather=4.0,
    restart_channels=False, restart_records=False, both_ways=True, seed=0,
):  # fmt: skip
    """A table of traces in the order of recording, with positions as x + iy."""
    rng, rows = np.random.default_rng(seed), []
    shot, cable, group = np.indices((shots, cables, channels))
    for line in range(lines):
        way = -1 if both_ways and line % 2 else 1
        ship = 25 * (shot if way > 0 else shots - 1 - shot) + 50j * cables * line
        ship = ship + rng.normal(0, 0.5, (shots, 1, 1)) + 4j * np.sin(shot / 30 + line)
        source = ship + way * 1j * (100 / guns) * ((guns - 1) / 2 - shot % guns)
        angle = np.radians(feather * np.sin(shot / 20 + rng.uniform(0, 6)))
        head = ship + way * (-150 + 100j * ((cables - 1) / 2 - cable))
        receiver = head - way * 25 * group * np.exp(1j * angle * (0.5 + group / channels))
        turn = scale * np.exp(1j * np.radians(90 - azimuth))
        rows.append(
            {
                "line": line + 1 + 0 * shot,
                "cable": cable + 1,
                "gun": shot % guns + 1,
                "record": shot + 101 + 1000 * line * (not restart_records),
                "shot_point": shot + 1,
                "channel": group + 1 + channels * cable * (not restart_channels),
                "source": 500_000 + 6_000_000j + turn * source,
                "receiver": 500_000 + 6_000_000j + turn * receiver,
            }
        )
    table = {name: np.concatenate([row[name].ravel() for row in rows]) for name in rows[0]}
    return table | {"id": np.arange(len(table["line"]))}


def write(path, table, rows=slice(None), **words):
    """Write some rows. Each trace's first sample is its `id` plus 1."""
    table = {name: values[rows] for name, values in table.items()}
    source, receiver = 100 * table["source"], 100 * table["receiver"]
    fields = {
        F.FieldRecord: table["record"], F.TraceNumber: table["channel"],
        F.EnergySourcePoint: table["shot_point"], F.offset: np.abs(receiver - source) / 100,
        F.SourceX: source.real, F.SourceY: source.imag, F.GroupX: receiver.real,
        F.GroupY: receiver.imag, F.SourceGroupScalar: -100, F.TraceIdentificationCode: 1,
        F.CoordinateUnits: 1, F.TRACE_SAMPLE_COUNT: 8, F.TRACE_SAMPLE_INTERVAL: 4000,
    } | {getattr(F, name): values for name, values in words.items()}  # fmt: skip
    records = np.zeros((len(source), 240 + 32), np.uint8)
    starts = sorted([*segyio.tracefield.keys.values(), 241])
    for byte, values in fields.items():
        size = starts[starts.index(byte) + 1] - byte
        stored = np.rint(np.broadcast_to(values, source.shape)).astype(f">i{size}")
        records[:, byte - 1 : byte - 1 + size] = stored[:, None].view(np.uint8)
    noise = np.cos(np.sqrt(np.abs(table["id"][:, None]) + 1) * 1000 * np.arange(8))
    records[:, 240:] = ((table["id"][:, None] + 1) * noise).astype(">f4").view(np.uint8)
    binary = np.zeros(200, ">i2")
    binary[[8, 10, 12, 27]] = 4000, 8, 5, 1
    path.write_bytes(b"\x40" * 3200 + binary.tobytes() + records.tobytes())
    return str(path)


def opened(paths, folder, **options):
    return open_source(InputOptions(path=paths, **options), str(folder / "index"))


def by_trace(stream, *names):
    """Some columns of every trace, in order of `id`."""
    block = whole(stream)
    present = np.isfinite(block.offset)
    order = np.argsort(block.amplitude[..., 0][present])
    return [block.column(name)[present][order] for name in names]
