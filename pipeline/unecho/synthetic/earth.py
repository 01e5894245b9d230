"""A stack of flat elastic layers, and how it changes from place to place."""

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.core.survey import FOOT
from unecho.synthetic.recipe import Layer, Recipe, Sediments

Floats = NDArray[np.float64]

METRES = {"m": 1.0, "ft": FOOT}


@dataclass(frozen=True, eq=False)
class Earth:
    """One value for each layer, from the surface down. The last layer is the half-space."""

    thickness: Floats
    vp: Floats
    vs: Floats
    density: Floats
    epsilon: Floats
    delta: Floats
    intercept: Floats
    """Of the P reflection from the layer's base; NaN where Zoeppritz's equations give it."""
    gradient: Floats
    relief: Floats
    velocity_change: Floats

    @classmethod
    def of(cls, recipe: Recipe) -> "Earth":
        """The recipe's earth where the structure is 0, with every default filled in."""
        layers = list(recipe.layers)
        if recipe.sediments:
            layers += _draw_beds(recipe, recipe.sediments)
        earth = cls(*np.array([_properties(layer, METRES[recipe.unit]) for layer in layers]).T)
        for structure in -1.0, 1.0:
            pinched = np.flatnonzero(earth.at(structure).thickness <= 0)
            if len(pinched):
                raise InputError(
                    f"layer {pinched[0] + 1} pinches out, because the relief of its top and base "
                    "differ by more than its thickness. Give them more alike `relief`."
                )
        return earth

    @property
    def reflectors(self) -> int:
        return len(self.vp) - 1

    def at(self, structure: float) -> "Earth":
        """The layers at a place where the structure has this value, from -1 to 1."""
        faster = 1 + structure * self.velocity_change
        thickness = self.thickness + structure * np.diff(self.relief, prepend=0.0)
        return replace(self, thickness=thickness, vp=self.vp * faster, vs=self.vs * faster)

    def split(self, depth: float) -> tuple["Earth", int]:
        """The same earth with an invisible interface at a depth, and the layer above that."""
        bases = np.cumsum(self.thickness)
        layer = int(np.searchsorted(bases, depth))
        parts = {
            part.name: np.insert(getattr(self, part.name), layer, getattr(self, part.name)[layer])
            for part in fields(self)
        }
        parts["thickness"][layer] = depth - self.thickness[:layer].sum()
        # A depth on an interface is taken as just above it.
        parts["thickness"][layer + 1] = max(bases[layer] - depth, 1e-6)
        parts["intercept"][layer] = np.nan
        return Earth(**parts), layer

    def stacking_velocities(self) -> tuple[Floats, Floats, Floats]:
        """Two-way time (s), NMO velocity and effective eta of each reflector.

        With v^2 = vp^2 (1 + 2 delta) and eta = (epsilon - delta) / (1 + 2 delta) in each layer,
        V^2 = <v^2> and 1 + 8 eta_effective = <v^4 (1 + 8 eta)> / V^4, where <> is the mean over
        vertical time (Dix 1955; Alkhalifah 1997).
        """
        interval = (2 * self.thickness / self.vp)[:-1]
        square = (self.vp**2 * (1 + 2 * self.delta))[:-1]
        eta = ((self.epsilon - self.delta) / (1 + 2 * self.delta))[:-1]
        time = np.cumsum(interval)
        second = np.cumsum(square * interval) / time
        fourth = np.cumsum(square**2 * (1 + 8 * eta) * interval) / time
        return time, np.sqrt(second), (fourth / second**2 - 1) / 8


def _mudrock_vs(vp: float, metres: float) -> float:
    """Castagna, Batzle and Eastwood (1985), kept within the ratios that rocks have."""
    return min(max((vp - 1360 / metres) / 1.16, vp / 4), 0.6 * vp)


def _gardner_density(vp: float, metres: float) -> float:
    """Gardner, Gardner and Gregory (1974), in g/cm3."""
    return 0.31 * (vp * metres) ** 0.25


def _properties(layer: Layer, metres: float) -> tuple[float, ...]:
    return (
        layer.thickness or np.inf,
        layer.vp,
        _mudrock_vs(layer.vp, metres) if layer.vs is None else layer.vs,
        layer.density or (1.0 if layer.vs == 0 else _gardner_density(layer.vp, metres)),
        layer.epsilon,
        layer.delta,
        *(layer.avo or (np.nan, np.nan)),
        layer.relief,
        layer.velocity_change,
    )


def _draw_beds(recipe: Recipe, sediments: Sediments) -> list[Layer]:
    """Beds that scatter about the compaction trend, the last of them a half-space."""
    random = np.random.default_rng([recipe.seed, 0])
    metres, recording = METRES[recipe.unit], recipe.recording
    end_ms = recording.delay_ms + recording.samples * recording.interval_ms
    above_ms = sum(2000 * (layer.thickness or 0) / layer.vp for layer in recipe.layers)
    count = max(1, int((1.05 * end_ms - above_ms) / sediments.bed_ms)) + 1
    if count > 500:
        raise InputError(
            f"sediments.bed_ms gives {count} beds, and at most 500 can be traced. Make them "
            "thicker, or the record shorter."
        )
    beds, depth = [], 0.0
    for number in range(count):
        trend = min(sediments.vp + sediments.gradient * depth, 3 * sediments.vp)
        # The first bed is on the trend, so that the sea floor is the same for every seed.
        hardness, shear = np.clip(random.normal(size=2), -2.5, 2.5) * bool(number)
        impedance = np.sqrt(2) * sediments.contrast * hardness
        vp = trend * np.exp(0.35 * impedance)
        thickness = vp * sediments.bed_ms * random.uniform(0.4, 1.6) / 2000
        depth += thickness
        beds.append(
            Layer(
                thickness=thickness if number < count - 1 else None,
                vp=vp,
                vs=min(_mudrock_vs(vp, metres) * np.exp(sediments.contrast * shear), 0.7 * vp),
                density=_gardner_density(trend, metres) * np.exp(0.65 * impedance),
                epsilon=sediments.epsilon,
                delta=sediments.delta,
                velocity_change=sediments.velocity_change,
            )
        )
    # Most of the change of relief is near the top, where it makes multiples cross primaries.
    bases = np.cumsum([bed.thickness or 0.0 for bed in beds])
    top = recipe.layers[-1].relief if recipe.layers else 0.0
    relief = top + (sediments.relief - top) * (1 - (1 - bases / bases[-1]) ** 4)
    return [bed.model_copy(update={"relief": r}) for bed, r in zip(beds, relief, strict=True)]
