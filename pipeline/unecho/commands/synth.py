"""Writing a synthetic survey, with the care that a workflow's outputs get."""

import logging
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial

from unecho.core.errors import InputError, UnechoError
from unecho.core.options import resolve_path
from unecho.core.survey import HEADER_BYTES
from unecho.core.threads import in_threads
from unecho.core.tiling import Tiling
from unecho.core.version import __version__
from unecho.formats.document import Document
from unecho.formats.segy import ExportOptions, SegySink
from unecho.formats.sink import output_format
from unecho.formats.velocity import picks_csv
from unecho.runner.outputs.fingerprint import digest
from unecho.runner.outputs.publishing import Staged, holding, publish, publish_bytes
from unecho.runner.outputs.staging import Target
from unecho.runner.progress import track
from unecho.synthetic import Model, Recipe
from unecho.synthetic.boat import observers_log, p190, sail_lines
from unecho.synthetic.export import Reel, file_blocks, file_survey, true_picks
from unecho.synthetic.model import Part

BLOCK_BYTES = 24_000_000

Files = tuple[list[tuple[Reel, dict[str, str]]], dict[str, Callable[[], str]]]
"""Each reel with the path of each part, and what makes the text of each other file."""

log = logging.getLogger(__name__)


def synthesise(
    document: Document,
    path: str,
    options: ExportOptions,
    *,
    primaries: bool = True,
    force: bool = False,
) -> None:
    """Write a survey, its primaries and its true velocities, unless they are up to date.

    `path` is a SEG-Y or SU file, or a folder if the recipe has `boat`.
    """
    recipe, path = document.validate(Recipe), resolve_path(path)
    with _naming(document.source):
        model = Model(recipe)
    reels, texts = (_boat_files if recipe.boat else _plain_files)(model, path)
    fingerprint = digest([__version__, recipe.model_dump(mode="json"), options.model_dump()])
    parts: list[Part] = ["data", "answer"] if primaries else ["data"]
    files = [{p: Target(paths[p], fingerprint) for p in parts} for _, paths in reels]
    others = [Target(name, fingerprint) for name in texts]
    targets = [*(target for group in files for target in group.values()), *others]
    if not force and all(target.finished() for target in targets):
        log.info("%s is up to date", path)
        return
    with holding(targets, force):
        traces = len(parts) * len(model) * model.layout.traces
        _check_space(targets[0].path, traces * (HEADER_BYTES + 4 * model.time.count))
        with track("Modelling", len(model)) as advance:
            for (reel, _), group in zip(reels, files, strict=True):
                _write(model, reel, group, options, advance)
        for target in others:
            publish_bytes(target, texts[target.path]().encode())
    for target in targets:
        log.info("Wrote %s", target.path)


def _plain_files(model: Model, path: str) -> Files:
    if output_format(path) != "traces":
        raise InputError(f"{path}: synth writes SEG-Y or SU. Write a .sgy, and ingest that.")
    stem, suffix = os.path.splitext(path)
    reel = Reel.whole(model), {"data": path, "answer": f"{stem}_primaries{suffix}"}
    return [reel], {f"{stem}_velocity.csv": partial(_velocities, model)}


def _boat_files(model: Model, folder: str) -> Files:
    boat = model.recipe.boat
    assert boat is not None
    if folder.lower().endswith((".sgy", ".segy", ".su", ".zarr")):
        raise InputError(f"{folder}: a recipe with `boat` writes several files. Name a folder.")
    lines = sail_lines(model, boat)
    reels = [
        (
            Reel.of_line(line, boat),
            {"data": f"{folder}/{line.name}.sgy", "answer": f"{folder}/primaries/{line.name}.sgy"},
        )
        for line in lines
    ]
    texts: dict[str, Callable[[], str]] = {f"{folder}/velocity.csv": partial(_velocities, model)}
    if boat.headers == "bare":
        texts |= {f"{folder}/{line.name}.p190": partial(p190, model, boat, line) for line in lines}
        texts[f"{folder}/observer.csv"] = partial(observers_log, lines)
    return reels, texts


def _velocities(model: Model) -> str:
    return picks_csv(true_picks(model), state_unit=model.recipe.unit != "m")


@contextmanager
def _naming(source: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _check_space(path: str, size: int) -> None:
    free = shutil.disk_usage(os.path.dirname(os.path.realpath(path))).free
    if size > free:
        raise UnechoError(
            f"{path}: the survey needs {size / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB is free. "
            "Make room, model fewer records, or give --no-primaries."
        )


def _write(
    model: Model,
    reel: Reel,
    files: Mapping[Part, Target],
    options: ExportOptions,
    advance: Callable[[], None],
) -> None:
    """Write the parts of one reel, which share their rays, and put them in place together."""
    surveys = {part: file_survey(model, reel, part) for part in files}
    tiling = Tiling.of(surveys["data"].shape, BLOCK_BYTES // surveys["data"].gather_bytes)
    sinks = {part: SegySink(t.path, surveys[part], tiling, options) for part, t in files.items()}
    staged = {part: t.start(t.fingerprint, tiling.block, sinks[part]) for part, t in files.items()}
    writers = [sinks[part].writer(staged[part].data) for part in files]

    def make(number: int) -> int:
        blocks = file_blocks(model, reel, tiling.region(number)[0], list(files))
        for write, block in zip(writers, blocks, strict=True):
            write(number, block)
        return len(blocks[0])

    for records in in_threads(make, range(len(tiling))):
        for _ in range(records):
            advance()
    publish([Staged(target, staged[part], sinks[part]) for part, target in files.items()])
