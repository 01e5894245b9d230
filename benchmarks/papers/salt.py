"""Oppert's (2002) experiments on the salt gather: focusing, damping and removal."""

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radon_gathers import Panel, along, decibels, first_gather, prepared
from benchmarks.papers.salt_gather import (
    BAND,
    CURVES,
    LOW,
    PRIMARY,
    PUBLISHED,
    STRETCH,
    TIMES,
    event,
    flattened,
    focusing,
    offsets,
    stream,
)
from tests.support import snr_db, whole
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.radon.radon_transform import Radon

HIGH = {"solver": "high_resolution", "reweighting": "frequency"}
DEPTHS = 2400, 3600, 4800, 6000, 9600
DAMPINGS = {
    "100%": LOW | {"damping": 1.0},
    "1%": LOW,
    "Offset-weighted": {"solver": "least_squares", "offset_weighted": True},
    "High resolution": HIGH,
    "High resolution, offset-weighted": HIGH | {"offset_weighted": True},
}
BEFORE_NMO, AFTER_NMO = {"moveout_ms": (0, 2000), **BAND}, {"moveout_ms": (-500, 600), **BAND}
STRETCHED = {
    "`t_squared`": LOW | {"curve": "t_squared", **STRETCH},
    "`fourth_order`": LOW | {"curve": "fourth_order", "heterogeneity": 1.5, **STRETCH},
}
SHOWN = 3.15, 3.95


def smear(**options):
    """A parabolic panel, its residual, and the primary's smear to the left and right."""
    given = stream(taper=0.15)
    panel = Panel.of(given, **BEFORE_NMO, **options)
    row = panel.amplitude[:, np.abs(panel.times - PRIMARY) <= 0.02]
    away = panel.moveouts - panel.peak(PRIMARY)[0]
    sides = [decibels(row[side], row) for side in (away < -0.25, away > 0.25)]
    return panel, decibels(panel.residual, first_gather(given)), *sides


def removal(**options):
    """The gather after demultiple, the primary's amplitudes, and measures of both."""
    before, truth = first_gather(flattened()), first_gather(flattened(["PPPP"]))
    step = Demultiple(keep_ms=(-60, 60), start_ms=0, **AFTER_NMO, **options)
    after = first_gather(flattened(), step)
    errors = after - truth, before - truth
    left = {"Gather": decibels(*(error[:, TIMES > 3.4] for error in errors))}
    for name, time in list(PUBLISHED.items())[1:]:
        window = np.abs(TIMES - time - 0.02) <= 0.06
        left[name] = decibels(*(error.sum(axis=0)[window] for error in errors))
    avo, true = (along(gather, TIMES, np.full(len(gather), PRIMARY)) for gather in (after, truth))
    return after, avo, left | {"AVO": 100 * np.abs(avo - true)[:21].sum() / np.abs(true[:21]).sum()}


def late_ms(castle):
    """How late the primary is on each trace after NMO; NaN where it is muted."""
    gather = first_gather(flattened(["PPPP"], castle))
    late = 1000 * (TIMES[np.abs(gather).argmax(axis=1)] - PRIMARY)
    return np.where(np.abs(gather).max(axis=1) > 0.3 * np.abs(gather).max(), late, np.nan)


def _milliseconds(options):
    given = stream(taper=0.15)
    apply, block = prepared(Radon(**BEFORE_NMO, **options), given), whole(given)
    return 1000 * common.cpu_seconds(lambda: apply(block))


def _focus_parts():
    by_curve = {name: focusing(curve=name, **options) for name, options in CURVES.items()}
    by_depth = {z: focusing(curve="foster_mosher", focus_depth=z) for z in DEPTHS}
    alone = {z: focusing(["PPPP"], curve="foster_mosher", focus_depth=z)[1] for z in DEPTHS}
    figure, axes = common.panels(4, 2, height=2.9)
    common.show(axes[0], first_gather(stream()), offsets(), TIMES, "Gather", clip=0.08)
    shown = {name: by_curve[name] for name in ("parabolic", "t_squared", "fourth_order")}
    shown |= {f"foster_mosher, {z} m": by_depth[z] for z in DEPTHS[1:]}
    clip = 0.5 * np.abs(by_depth[4800][0].amplitude).max()
    for each, (name, (panel, _)) in zip(axes[1:], shown.items(), strict=True):
        panel.show(each, name, clip, SHOWN)
    tuned = "focus_depth", "heterogeneity", "eta"
    rows = [
        (
            f"`{name}`",
            ", ".join(f"{key} {p.parameters[key]:.4g}" for key in tuned if p.parameters[key]),
            share,
            decibels(p.residual, first_gather(stream(taper=0.15))),
        )
        for name, (p, share) in by_curve.items()
    ]
    best = max(by_depth, key=lambda z: by_depth[z][1])
    return [
        "### Focusing (Figures 4.6 and 4.7)",
        """There is no NMO, and the outer 15% of the offsets are tapered. The solver is least
        squares with 1% damping. Focus is the share of the panel's energy within 40 ms of moveout
        and 25 ms of time of the events. Parameters are fitted to the primary.""",
        common.table(["Curve", "Fitted", "Focus (%)", "Residual (dB)"], rows),
        common.table(
            ["`foster_mosher` depth (m)", *map(str, DEPTHS)],
            [
                ["Focus of the four events (%)", *(share for _, share in by_depth.values())],
                ["Focus of the primary alone (%)", *alone.values()],
            ],
        ),
        f"""The best of these depths is {best} m for the four events, and
        {max(alone, key=alone.get)} m for the primary alone. Oppert finds 4800 m, for a reflector at
        3600 m. The shifted hyperbola cannot beat Foster and Mosher's curve, as she expects it to:
        they are one family, with the depths related by z' = 2 z / sqrt(S).""",
        common.save(figure, "salt_focusing", "The salt gather, and its panels by curve and depth"),
    ]


def _damping_parts():
    results = {name: smear(**options) for name, options in DAMPINGS.items()}
    figure, axes = common.panels(5, 2, width=2.6, height=2.9)
    for number, (name, (panel, *_)) in enumerate(results.items()):
        panel.show(axes[number], name, 0.2 * np.abs(panel.amplitude).max(), SHOWN)
        common.show(axes[5 + number], panel.residual, offsets(), TIMES, "Residual", clip=0.01)
    spent = {name: _milliseconds(options) for name, options in DAMPINGS.items()}
    rows = [(n, *numbers, spent[n] / spent["1%"]) for n, (_, *numbers) in results.items()]
    _, (_, light, *_), _, (plain, high, *_), (weighted, *_) = results.values()
    return [
        "### Damping (Figures 4.2 to 4.4 and Table 4.3)",
        """The curve is the parabola. Smear is the primary's energy more than 250 ms of moveout from
        its peak, as a share of all its energy.""",
        common.table(
            ["Damping", "Residual (dB)", "Left smear (dB)", "Right smear (dB)", "Relative time"],
            rows,
        ),
        f"""Oppert finds that heavy damping costs a large residual, that offset weights lessen the
        smear to the left of an event, and that high resolution lessens it on both sides. All three
        hold. She finds a much larger residual with high resolution, which here is {high:.1f} dB
        against {light:.1f} dB. She says that heavy damping gives a cleaner panel, but here it does
        not lessen the smear. With
        offset weights, high resolution gives her a similar panel in a similar time, and here the
        two panels match to {snr_db(weighted.amplitude, plain.amplitude):.0f} dB. Her other times
        differ less than ours, because she does not use Levinson's recursion for the plain
        damping.""",
        common.save(figure, "salt_damping", "Parabolic panels and their residuals, by damping"),
    ]


def _nmo_parts():
    figure, axes = common.panels(5, width=2.6, height=3.2)
    window, rows = TIMES < 4.3, []
    for each, name in zip(axes, ("Dix", "Castle"), strict=False):
        gather = first_gather(flattened(castle=name == "Castle"))
        common.show(each, gather[:, window], offsets(), TIMES[window], f"{name} NMO", clip=0.06)
        late = late_ms(name == "Castle")
        worst = late[np.nanargmax(np.abs(late))]
        rows.append((name, f"{offsets()[np.abs(late) <= 6].max():.0f}", f"{abs(worst):.0f}"))
    clip = None
    for each, (name, options) in zip(
        axes[2:], ({"parabolic": LOW} | STRETCHED).items(), strict=True
    ):
        panel = Panel.of(flattened(), **AFTER_NMO, **options)
        clip = clip or 0.3 * np.abs(panel.amplitude).max()
        panel.show(each, name.strip("`"), clip, SHOWN)
    return [
        "### NMO (Figures 4.9 and 4.13)",
        """Dix's hyperbola has the primary's rms velocity, and Castle's curve is fitted to it. Both
        have a 30% stretch mute, which at these constant velocities spares the events. As
        Oppert finds, the hyperbola overcorrects the far offsets, and
        Castle's curve flattens them. The figure also shows low-resolution panels after Castle's
        NMO, with the parabola and with her two curves in t². Hers cannot take negative moveouts and
        smear across zero; ours can.""",
        common.table(["NMO", "Flat within 6 ms out to (m)", "Greatest error (ms)"], rows),
        common.save(figure, "salt_nmo", "The salt gather after each NMO, and panels in t squared"),
    ]


def _removal_parts():
    solvers = {"Low resolution": LOW, "High resolution": HIGH}
    results = {name: removal(**options) for name, options in solvers.items()}
    for name, options in solvers.items():
        results[f"{name}, `foster_mosher`"] = removal(
            curve="foster_mosher", focus_depth=4800, **options
        )
    results |= {f"Low resolution, {name}": removal(**o) for name, o in STRETCHED.items()}
    results |= {f"`{solver}`": removal(solver=solver) for solver in ("semblance", "sparse")}
    figure, axes = common.panels(4, height=3.2)
    window = TIMES < 4.3
    gathers = {"After NMO": first_gather(flattened())} | {
        name: results[name][0] for name in solvers
    }
    for each, (name, gather) in zip(axes, gathers.items(), strict=False):
        common.show(each, gather[:, window], offsets(), TIMES[window], name, clip=0.06)
    truth = first_gather(flattened(["PPPP"]))
    axes[3].plot(offsets(), along(truth, TIMES, np.full(len(truth), PRIMARY)), "k", label="True")
    for name in solvers:
        axes[3].plot(offsets(), results[name][1], label=name)
    axes[3].set(title="The primary's amplitude", xlabel="Offset (m)")
    axes[3].legend(fontsize=8)
    headings = [f"{name} in the stack (dB)" for name in list(PUBLISHED)[1:]]
    low, high = (results[name][2] for name in solvers)
    stretched = results["Low resolution, `t_squared`"][2]
    return [
        "### Removing the converted waves and the multiple (Figures 4.10 to 4.13)",
        """After Castle's NMO, everything with more than 60 ms of moveout either way is subtracted.
        The curve is the parabola unless named. The table gives what is left of the unwanted events,
        and the primary's amplitude error out to 1000 m.""",
        common.table(
            ["Method", "Left in the gather (dB)", *headings, "AVO error (%)"],
            [(name, *measures.values()) for name, (*_, measures) in results.items()],
        ),
        f"""Oppert finds that high resolution keeps the shape of the primary's AVO, and that holds:
        the error falls from {low["AVO"]:.0f}% to {high["AVO"]:.0f}%. She also finds that it removes
        the converted waves better and the multiple worse. Here it leaves {high["PSSP"]:.1f} dB of
        PSSP against {low["PSSP"]:.1f}, and {high["Multiple"]:.1f} dB of the multiple against
        {low["Multiple"]:.1f}. Her finding that the curves in t² spare the amplitudes as high
        resolution does is not reproduced: their error is {stretched["AVO"]:.0f}%.""",
        common.save(figure, "salt_removal", "The salt gather after NMO and demultiple"),
    ]


def _intercept(name):
    fitted = {"curve": "foster_mosher", "focus_from": "event", "focus_ms": 1000 * PUBLISHED[name]}
    panel = Panel.of(stream([name]), moveout_ms=(200, 1600), **fitted, **LOW, **BAND)
    times = PUBLISHED[name], event(name)[0][0]
    return name, *(f"{time:.4f}" for time in times), f"{panel.peak(times[0])[1]:.3f}"


def run():
    return common.section(
        "Oppert's salt gather",
        """These are the four events from the base of the salt in Oppert's (2002) Table 4.2,
        ray-traced from datasets/salt_gather.yaml to 6000 m with a 25 Hz Ricker wavelet. She gives
        no densities, wavelet or layer under the salt, so amplitudes differ from hers. She describes
        a primary that weakens with offset, and ours fades evenly to half. Figure and table numbers
        are hers.""",
        common.table(
            ["Event", "Published (s)", "Ray-traced (s)", "Peak in a panel focused on it (s)"],
            map(_intercept, PUBLISHED),
        ),
        *_focus_parts(),
        *_damping_parts(),
        *_nmo_parts(),
        *_removal_parts(),
    )
