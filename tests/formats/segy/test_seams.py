"""Outputs that many hosts write at once, and the checks before they are put in place."""

import os

import numpy as np
import pytest

from tests.formats.segy.files import export, gathered, line, read, write
from tests.support import memory_stream
from unecho.core.errors import InputError, UnechoError
from unecho.core.tiling import Tiling
from unecho.formats.segy import ExportOptions, SegySink, write_traces

SAMPLES, WORDS = line(shots=10, channels=24, samples=701)


@pytest.fixture(scope="module")
def stream(tmp_path_factory):
    return read(write(tmp_path_factory.mktemp("seams") / "in.sgy", SAMPLES, WORDS)).stream


def written(stream, path, gathers=8, skip=()):
    tiling = Tiling.of(stream.survey.shape, gathers)
    sink = SegySink(str(path), stream.survey, tiling, ExportOptions())
    sink.create(str(path))
    for number in set(range(len(tiling))) - set(skip):
        sink.writer(str(path))(number, stream.read(tiling.region(number)))
    return sink


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
@pytest.mark.parametrize("page", [4096, 65536])
@pytest.mark.parametrize("gathers", [1, 5, 13])
def test_hosts_that_write_back_whole_pages_spoil_nothing(
    stream, tmp_path, monkeypatch, name, page, gathers
):
    """The worst that NFS can do: each block's host caches the pages that it touches as they were
    before any block was written, and writes them all back whole when every block is done."""
    path, tiling = str(tmp_path / name), Tiling.of(stream.survey.shape, gathers)
    sink = SegySink(path, stream.survey, tiling, ExportOptions())
    sink.create(path)
    caches = []

    def cached_write(descriptor, content, place):
        file = os.readlink(f"/proc/self/fd/{descriptor}")
        number, first = divmod(place, page)
        count = min(len(content), page - first)
        caches[-1].setdefault((file, number), bytearray(page))[first : first + count] = content[
            :count
        ]
        return count

    with monkeypatch.context() as patched:
        patched.setattr(os, "pwrite", cached_write)
        for number in range(len(tiling)):
            caches.append({})
            sink.writer(path)(number, stream.read(tiling.region(number)))
    assert len({key for cache in caches for key in cache}) == sum(map(len, caches))
    for cache in caches:
        for (file, number), content in cache.items():
            with open(file, "r+b") as server:
                os.pwrite(server.fileno(), content, number * page)
    sink.finish(path)
    np.testing.assert_array_equal(read(path).traces, gathered(SAMPLES, WORDS))
    assert all(map(sink.checker(path), range(len(tiling))))


def test_a_page_that_is_lost_at_a_seam_is_found_and_the_file_stays_unreadable(stream, tmp_path):
    sink = written(stream, path := tmp_path / "a.sgy", 21)
    with open(path, "r+b") as file:
        os.pwrite(file.fileno(), bytes(4096), 65536)
    with pytest.raises(UnechoError, match=r"a\.sgy: 1 of 2 blocks do not read back.*run again"):
        sink.finish(str(path))
    with pytest.raises(InputError):
        read(path)


def test_a_block_that_never_arrived_is_found(stream, tmp_path):
    sink = written(stream, path := tmp_path / "a.su", skip=[2])
    with pytest.raises(UnechoError, match="the ends of 1 block are missing"):
        sink.finish(str(path))


@pytest.mark.parametrize("name", ["a.sgy", "a.su"])
def test_finishing_and_writing_can_be_repeated_after_a_kill(stream, tmp_path, name):
    sink = written(stream, path := tmp_path / name)
    sink.finish(str(path))
    whole = path.read_bytes()
    sink.finish(str(path))
    sink.writer(str(path))(0, stream.read(Tiling.of(stream.survey.shape, 8).region(0)))
    sink.finish(str(path))
    assert path.read_bytes() == whole


def test_segyio_catches_a_fault_of_our_own_encoder(stream, tmp_path, monkeypatch):
    encode = write_traces.to_ibm
    monkeypatch.setattr(write_traces, "to_ibm", lambda values: encode(2 * values))
    with pytest.raises(UnechoError, match="segyio finds CDP 1, offset 675 and a peak"):
        export(stream, tmp_path / "a.sgy", sample_format="ibm")


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("name", ["a.sgy", "a.su", os.fsdecode(b"l\xe9g.sgy")])
@pytest.mark.parametrize("samples", [1, 32_767, 65_535])
def test_files_at_the_limits_of_segyio_are_still_written(tmp_path, order, name, samples):
    amplitude = np.random.default_rng(0).standard_normal((2, samples)).astype("f4")
    stream = memory_stream(amplitude, [0, 50], interval=0.05)
    content = export(stream, tmp_path / name, byte_order=order).read_bytes()
    assert content.endswith(amplitude[1].astype(">f4" if order == "big" else "<f4").tobytes())
