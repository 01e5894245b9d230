"""The scan in pieces, the stored index, and ranged reads."""

import pickle
import tracemalloc

import fsspec
import numpy as np
import pytest

from tests.formats.segy.files import gathered, line, patch, read, write
from tests.support import whole
from unecho.core.errors import InputError
from unecho.core.tiling import Tiling
from unecho.formats.segy import SegyOptions, open_segy, pieces
from unecho.formats.segy import trace_bytes as records


def opened(path, folder, mapper=map):
    return open_segy([str(path)], SegyOptions(), str(folder), mapper)


def test_pieces_and_blocks_add_up_to_the_whole(tmp_path, monkeypatch):
    samples, words = patch()
    path = write(tmp_path / "a.sgy", samples, words | {"code": np.where(samples[:, 0] > 1, 6, 1)})
    expected = read(path).block
    monkeypatch.setattr(pieces, "_PIECE_TRACES", 7)
    monkeypatch.setattr(records, "_BUFFER_BYTES", 1000)
    sent = []

    def remote(function, items):
        sent.extend(pickle.dumps((function, item)) for item in items)
        return [pickle.loads(task)[0](pickle.loads(task)[1]) for task in sent]

    with pytest.warns(match="auxiliary"):
        stream = opened(path, tmp_path / "index", remote)
    assert len(sent) == 9
    assert max(map(len, [*sent, pickle.dumps(stream.read)])) < 3000
    for gathers in 2, 10:
        tiling = Tiling.of(stream.survey.shape, gathers)
        blocks = [stream.read(tiling.region(number)) for number in range(len(tiling))]
        for name in "amplitude", "header", "offset":
            joined = np.concatenate([getattr(block, name) for block in blocks])
            np.testing.assert_array_equal(joined, getattr(expected, name))
    part = stream.read((slice(1, 3), slice(2, 4)))
    np.testing.assert_array_equal(part.amplitude, expected.amplitude[[7, 8, 12, 13]])


def test_the_driver_holds_nothing_for_each_trace(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "_PIECE_TRACES", 5000)

    def elsewhere(function, items):
        results = [pickle.dumps(function(item)) for item in items]
        tracemalloc.start()
        return map(pickle.loads, results)

    peaks = []
    for channels in 200, 800:
        path = write(tmp_path / f"{channels}.sgy", *line(100, channels, 1))
        try:
            options = SegyOptions(gather="shot", check_files=False)
            open_segy([str(path)], options, str(tmp_path / "index"), elsewhere)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / (100 * 600) < 4


def test_a_file_that_shrinks_under_its_table_is_named(tmp_path):
    samples, words = line()
    path, index = write(tmp_path / "a.sgy", samples, words), tmp_path / "index"
    opened(path, index)
    stream = opened(path.rename(tmp_path / "b.sgy"), index)
    block = whole(stream)
    np.testing.assert_array_equal(block.amplitude[block.live], gathered(samples, words))
    (tmp_path / "b.sgy").write_bytes(bytes(5000))
    with pytest.raises(InputError, match="become shorter"):
        whole(stream)


@pytest.mark.parametrize(("gap", "requests"), [(0, 3), (1 << 17, 1)])
def test_object_storage_is_read_in_coalesced_ranges(tmp_path, monkeypatch, gap, requests):
    samples, words = line()
    path, url = write(tmp_path / "a.sgy", samples, words), f"memory://{tmp_path.name}/a.sgy"
    fsspec.filesystem("memory").pipe_file(url, path.read_bytes())
    stream, asked, fetch = opened(url, tmp_path / "index"), [], records.read_ranges
    monkeypatch.setattr(records, "_REMOTE_GAP_BYTES", gap)
    monkeypatch.setattr(records, "read_ranges", lambda p, r: asked.extend(r) or fetch(p, r))
    block = stream.read((slice(2, 6),))
    np.testing.assert_array_equal(block.amplitude, read(path).block.amplitude[2:6])
    assert len(asked) == requests
    assert sum(stop - start for start, stop in asked) == 360 * (10 if gap == 0 else 22)
    fsspec.filesystem("memory").rm(url)
