"""Oppert's (2002) curves at long offsets: against rays, on a 12 km spread, and in a VTI layer."""

from functools import cache

import numpy as np

from benchmarks.papers import common, salt_gather
from benchmarks.papers.radon_gathers import Panel, decibels, first_gather, unmuted
from benchmarks.papers.salt_gather import CURVES, FAR, LOW, PRIMARY
from unecho.methods.radon import curves
from unecho.synthetic import Model

LONG, LONG_RANGE = 12_000, (1200, 4400)
LONG_CURVES = "parabolic", "foster_mosher", "shifted_hyperbola", "t_squared", "fourth_order"
THOMSEN = {"epsilon": 0.2, "delta": 0.05}
VTI_TIME = 1.2
_STRETCH = {"focus_ms": 1000 * VTI_TIME, "stretch_from_ms": 1100}
_FITTED = {"focus_ms": 1000 * VTI_TIME, "focus_from": "event"}
VTI_CURVES = {
    "`parabolic`": {},
    "`t_squared`": {"curve": "t_squared", **_STRETCH},
    "`fourth_order`, fitted": {"curve": "fourth_order", **_STRETCH, **_FITTED},
    "`foster_mosher`, fitted": {"curve": "foster_mosher", **_FITTED},
    "`anisotropic`, true eta": {"curve": "anisotropic", **_STRETCH, **THOMSEN},
    "`anisotropic`, fitted": {"curve": "anisotropic", **_STRETCH, **_FITTED},
}


def traveltimes():
    """The salt primary's time on each trace, by each of the transform's curves."""
    offset, (rms, layered) = salt_gather.offsets(), salt_gather.layer_moments()

    def castle(velocity, heterogeneity):
        depth = velocity * PRIMARY / 2
        image = 2 * depth / heterogeneity
        moveout = (np.sqrt(image**2 + FAR**2 / heterogeneity) - image) / velocity
        return curves.ShiftedHyperbola(FAR, depth, heterogeneity), moveout

    hyperbola = curves.Hyperbolic(FAR, True, PRIMARY)
    fitted = salt_gather.fitted_castle()
    chosen = {
        "Parabola": (curves.Parabolic(FAR), FAR**2 / (2 * PRIMARY * rms**2)),
        "Hyperbola": (hyperbola, FAR / rms),
        f"Shifted hyperbola, S = {layered:.2f} from the layers": castle(rms, layered),
        f"Shifted hyperbola, S = {fitted[1]:.2f} fitted": castle(*fitted),
    }
    return {n: PRIMARY + c.delays(offset, np.array([q]))[:, 0] for n, (c, q) in chosen.items()}


def long_spread(curve):
    """The panel of the 12 km gather, its focus, that of the primary alone, and its residual."""
    options = {"far": LONG, "moveout_ms": LONG_RANGE, "curve": curve, **CURVES[curve]}
    panel, share = salt_gather.focusing(**options)
    residual = decibels(panel.residual, first_gather(salt_gather.stream(taper=0.15, far=LONG)))
    return panel, share, salt_gather.focusing(["PPPP"], **options)[1], residual


@cache
def vti_gather():
    """The reflection from the base of a VTI layer, out to three times its depth."""
    layers = [{"thickness": 1500, "vp": 2500, **THOMSEN}, {"vp": 2200}]
    spread = {"offsets": {"first": 0, "spacing": 50, "count": 91}}
    model = Model(
        {"layers": layers, "cdps": spread, "recording": {"delay_ms": 1000, "samples": 330}}
    )
    record = model.record()
    time = record.arrivals.time[:, :1]
    return unmuted(
        model.pulse.draw(time, np.ones(time.shape), model.time), record.offset, start=1.0
    )


def vti_focus(options):
    """The panel of the VTI gather, and its share within 20 ms of moveout of the peak."""
    panel = Panel.of(vti_gather(), moveout_ms=(500, 1200), max_frequency=65, **LOW, **options)
    return panel, panel.share([panel.peak(VTI_TIME)], 0.02, 0.025)


def _traveltime_parts():
    offset, rays, times = salt_gather.offsets(), salt_gather.event("PPPP")[0], traveltimes()
    figure, (whole, misses) = common.panels(2, width=4.6, height=3.2)
    whole.plot(offset, rays, "k", linewidth=3, label="Ray-traced")
    rows = []
    for name, time in times.items():
        miss = 1000 * (time - rays)
        whole.plot(offset, time, linewidth=1, label=name)
        misses.plot(offset, miss, linewidth=1)
        reach = offset[np.maximum.accumulate(np.abs(miss)) <= 4].max()
        rows.append((name, f"{reach:.0f}", miss[-1]))
    whole.set(xlabel="Offset (m)", ylabel="Time (s)", ylim=(4.5, 3.2))
    misses.set(xlabel="Offset (m)", ylabel="Curve less rays (ms)", ylim=(-10, 60))
    whole.legend(fontsize=7)
    return [
        "### The curves against rays (Figure 4.5)",
        """Each curve is drawn for the primary of the salt gather, with its rms velocity unless it
        is fitted. As Oppert finds, the parabola holds only at short offsets, and the shifted
        hyperbola can lie on the rays. It does so to the end of the spread only when it is
        fitted.""",
        common.table(["Curve", "Within 4 ms out to (m)", "Error at 6000 m (ms)"], rows),
        common.save(figure, "long_traveltimes", "Four curves against the ray-traced primary"),
    ]


def _long_spread_parts():
    results = {curve: long_spread(curve) for curve in LONG_CURVES}
    figure, axes = common.panels(6, width=2.2, height=3.2)
    gather, times = first_gather(salt_gather.stream(far=LONG)), salt_gather.model(LONG).time.values
    common.show(axes[0], gather, salt_gather.offsets(LONG), times, "Gather", clip=0.08)
    clip = 0.3 * np.abs(results["foster_mosher"][0].amplitude).max()
    for each, (name, (panel, *_)) in zip(axes[1:], results.items(), strict=True):
        panel.show(each, name, clip, (3.0, 4.1))
    return [
        "### A 12 km spread (Figure 4.8)",
        """The salt gather is extended to 12 km, with no NMO. The solver and the measure of focus
        are as above, and parameters are fitted to the primary.""",
        common.table(
            ["Curve", "Focus of the four events (%)", "Of the primary alone (%)", "Residual (dB)"],
            [(f"`{name}`", *shares) for name, (_, *shares) in results.items()],
        ),
        f"""Oppert finds that Foster and Mosher's curve focuses best and that all the others smear.
        That holds, except for the shifted hyperbola: once fitted, it is the same curve. The
        focus of `fourth_order` means nothing here: its series turns back at a moveout of
        {1000 * results["fourth_order"][0].moveouts[-1]:.0f} ms, short of every event, so its panel
        is narrow and leaves a large residual. A run warns of this.""",
        common.save(figure, "long_spread", "The 12 km gather, and its panels by curve"),
    ]


def _vti_parts():
    results = {name: vti_focus(options) for name, options in VTI_CURVES.items()}
    figure, axes = common.panels(6, width=2.2, height=2.6)
    clip = 0.3 * max(np.abs(panel.amplitude).max() for panel, _ in results.values())
    for each, (name, (panel, _)) in zip(axes, results.items(), strict=True):
        panel.show(each, name.replace("`", ""), clip, (1.05, 1.4))
    true, fitted = (panel.parameters["eta"] for panel, _ in list(results.values())[-2:])
    return [
        "### The anisotropic curve in a VTI layer",
        f"""Oppert gives the anisotropic transform (3.32) but does not try it. Here it takes the
        reflection from the base of a VTI layer 1500 m thick, with epsilon 0.2 and delta 0.05,
        ray-traced to 4500 m. Focus is the share of the panel's energy within 20 ms of moveout and
        25 ms of time of its peak. The true eta is {true:.3f}, and `focus_from: event` finds
        {fitted:.3f}.""",
        common.table(["Curve", "Focus (%)"], [(n, share) for n, (_, share) in results.items()]),
        """The anisotropic curve focuses what the hyperbola smears. For one event, Foster and
        Mosher's curve with a fitted depth does at least as well, and is faster.""",
        common.save(figure, "long_vti", "Panels of a reflection under a VTI layer"),
    ]


def run():
    return common.section(
        "Oppert's curves at long offsets",
        *_traveltime_parts(),
        *_long_spread_parts(),
        *_vti_parts(),
    )
