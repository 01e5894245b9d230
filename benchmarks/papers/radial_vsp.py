"""The upgoing, downgoing and converted fields of a walk-away VSP."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radial_common import after, match_db, model_of, true_picks
from tests.support import ricker
from unecho.core.stream import Stream
from unecho.formats.segy import build_headers
from unecho.methods.radial.separate_vsp import SeparateVsp
from unecho.synthetic.paths import Leg, Path, well_paths
from unecho.synthetic.rays import trace_rays

SHOTS = [0, 9, 19, 29, 39]


def with_depths(model) -> Stream:
    """The model's stream, with the receivers' elevations in its headers."""
    stream = model.stream()
    header = build_headers(receiver_elevation=-model.layout.depths)

    def read(region):
        block = stream.read(region)
        return replace(block, header=np.broadcast_to(header, block.header.shape))

    return Stream(stream.survey, read)


def fields(model, shots, keep: str):
    """One field, as (shot, level, time): as separated, and as modelled."""
    stream = after(with_depths(model), SeparateVsp(velocity=true_picks(model), keep=keep))
    records = [model.record(shot) for shot in shots]
    truth = [r.primaries + r.multiples if keep == "upgoing" else r.downgoing for r in records]
    return np.array([stream.read((slice(i, i + 1),)).amplitude[0] for i in shots]), np.array(truth)


class InlineComponent:
    """A model's VSP as a horizontal geophone records it, with the S waves of one conversion."""

    def __init__(self, model) -> None:
        self.model, self.shot = model, cache(self._shot)
        self.levels = [self._trace(depth) for depth in model.layout.depths]

    def vp_vs_log(self) -> dict[float, float]:
        """The true ratio every 5 m, from the top receiver down, as a sonic log would give it."""
        earth, depths = self.model.earth, np.arange(self.model.layout.depths.min(), 3000, 5)
        layers = np.searchsorted(np.cumsum(earth.thickness), depths)
        return dict(
            zip(depths.tolist(), (earth.vp[layers] / earth.vs[layers]).tolist(), strict=True)
        )

    def _trace(self, depth: float):
        """Which events are upgoing S, and their (shot, event) times and horizontal amplitudes."""
        earth, level = self.model.earth.split(depth)
        paths = list(well_paths(self.model.recipe, earth.reflectors, level))
        for layer in range(1, earth.reflectors):
            down = [Leg(n, True) for n in range(layer + 1)]
            reflected = [Leg(n, False, "S") for n in range(layer, level, -1)]
            transmitted = [Leg(n, True, "S") for n in range(layer + 1, level + 1)]
            if reflected or transmitted:
                kind = "converted" if reflected else "downgoing"
                paths.append(Path(f"PS {layer}", kind, (*down, *reflected, *transmitted)))
        offsets = np.abs(self.model.layout.offsets)
        time, amplitude = trace_rays(earth, paths, offsets)
        shear = np.array([path.legs[-1].mode == "S" for path in paths])
        sine = np.gradient(time, offsets, axis=0) * np.where(
            shear, earth.vs[level], earth.vp[level]
        )
        horizontal = amplitude.real * np.where(shear, np.sqrt(1 - np.minimum(sine**2, 1)), sine)
        return np.array([path.kind == "converted" for path in paths]), time, horizontal

    def _shot(self, shot: int):
        """The (level, time) samples of the whole record, and of its upgoing S waves."""
        data, converted = [], []
        for is_converted, time, amplitude in self.levels:
            waves = ricker(self.model.time.values - time[shot, :, None], 35)
            data.append(amplitude[shot] @ waves)
            converted.append((amplitude[shot] * is_converted) @ waves)
        return np.array(data, np.float32), np.array(converted)

    def separated(self, shots, vp_vs):
        """The upgoing S waves that `separate_vsp` finds, as (shot, level, time)."""
        pressure = with_depths(self.model)

        def read(region):
            block = pressure.read(region)
            samples = [self.shot(number - 1)[0] for number in block.keys["shot"]]
            return replace(block, amplitude=np.array(samples))

        step = SeparateVsp(velocity=true_picks(self.model), keep="converted", vp_vs=vp_vs)
        stream = after(Stream(pressure.survey, read), step)
        return np.array([stream.read((slice(i, i + 1),)).amplitude[0] for i in shots])


def draw(parts: dict, times, clip: float, name: str, caption: str) -> str:
    """Each part's shots side by side."""
    figure, axes = common.panels(3, sharey=True)
    for panel, (title, values) in zip(axes, parts.items(), strict=True):
        section = values.reshape(-1, len(times))
        common.show(panel, section, [1, len(section)], times, title, clip=clip, label="Trace")
        panel.images[0].set_interpolation("nearest")
    return common.save(figure, name, caption)


def converted_case(model) -> list[str]:
    inline = InlineComponent(model)
    data, truth = (np.array(part) for part in zip(*map(inline.shot, SHOTS), strict=True))
    log = inline.vp_vs_log()
    ratios = [ratio for depth, ratio in log.items() if depth <= model.layout.depths.max()]
    found = [inline.separated(SHOTS, vp_vs) for vp_vs in (log, float(np.mean(ratios)))]
    rows = [
        (f"{model.record(shot).offset[0]:.0f}", *(match_db(a[i], truth[i]) for a in (data, *found)))
        for i, shot in enumerate(SHOTS)
    ]
    parts = {"Inline component": data, "Upgoing S, separated": found[0], "As modelled": truth}
    return [
        f"""Henley also draws upgoing converted waves out of the inline horizontal component. Here
        the same earth is recorded by a horizontal geophone, without noise. The record holds the P
        waves above, and the S waves into which the direct wave converts at every bed, both
        reflected and transmitted. The table gives the match to the upgoing S waves of the record,
        and of the result of `keep: converted`. The true ratio of P to S velocity ranges from
        {min(ratios):.1f} to {max(ratios):.1f} among the receivers. `vp_vs` is given by depth, as a
        log would give it, and then as the mean over the receivers. S waves are slow, so an error
        in their velocity soon misaligns them.""",
        common.table(
            ["Source offset (m)", "Before (dB)", "`vp_vs` by depth (dB)", "One `vp_vs` (dB)"], rows
        ),
        draw(parts, model.time.values, 0.05, "radial_vsp_converted", "Converted waves"),
    ]


def run() -> common.Section:
    model, shots = model_of("walkaway_vsp"), SHOTS
    data = np.array([model.record(shot).data for shot in shots])
    up, down = (fields(model, shots, keep) for keep in ("upgoing", "downgoing"))
    rows = [
        (
            f"{model.record(shot).offset[0]:.0f}",
            *(match_db(a[i], truth[i]) for found, truth in (up, down) for a in (data, found)),
        )
        for i, shot in enumerate(shots)
    ]
    parts = {"Five shots": data, "Upgoing": up[0], "Downgoing": down[0]}
    headings = [f"{field}, {when} (dB)" for field in ("Up", "Down") for when in ("before", "after")]
    return common.section(
        "Radial traces: a walk-away VSP",
        """`separate_vsp` runs on `datasets/walkaway_vsp.yaml`, with twelve receivers from 900 m
        down and the true velocities. The table gives the match of the record, and of each separated
        field, to that field as modelled. The two differ less in slope as the source moves away.""",
        common.table(["Source offset (m)", *headings], rows),
        draw(parts, model.time.values, 0.1, "radial_vsp", "The fields of a walk-away VSP"),
        *converted_case(model),
    )
