"""The recipe of a synthetic survey: an earth, the events to model, a geometry and a recording.

Distances are in the recipe's `unit`, and velocities in that unit a second.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from unecho.core.options import Options

Count = Annotated[int, Field(ge=1, le=10_000_000)]
Order = Annotated[int, Field(ge=0, le=100)]
Change = Annotated[float, Field(ge=-0.3, le=0.3)]


class Layer(Options):
    """One layer. Layers are numbered from 1 at the surface."""

    thickness: PositiveFloat | None = None
    """Left out for the half-space at the bottom."""
    vp: PositiveFloat
    """Vertical P velocity."""
    vs: NonNegativeFloat | None = None
    """S velocity; 0 makes the layer water. Default: the mudrock line, and at least vp / 4."""
    density: PositiveFloat | None = None
    """In g/cm3. Default: 1 for water, and otherwise Gardner's relation."""
    epsilon: float = Field(0.0, ge=-0.2, le=0.6)
    """Thomsen's epsilon."""
    delta: float = Field(0.0, ge=-0.2, le=0.6)
    """Thomsen's delta."""
    avo: tuple[float, float] | None = None
    """Intercept and gradient of the P reflection from the base, in place of Zoeppritz's."""
    relief: float = 0.0
    """How far the base sinks where the structure is +1, and rises where it is -1."""
    velocity_change: Change = 0.0
    """The fraction by which velocities grow where the structure is +1."""
    dip: float = Field(0.0, gt=-45, lt=45)
    """Slope of the sea floor in degrees, deeper towards +x. `thickness` is its depth at x = 0."""

    @model_validator(mode="after")
    def _is_a_rock(self) -> Self:
        if self.vs is not None and self.vs > 0.75 * self.vp:
            raise ValueError(f"vs ({self.vs:g}) may be at most 0.75 of vp ({self.vp:g})")
        if self.vs == 0 and (self.epsilon or self.delta):
            raise ValueError("water (vs: 0) is isotropic; leave out epsilon and delta")
        return self


class Sediments(Options):
    """Random beds under `layers`, down to the end of the record."""

    vp: PositiveFloat
    """P velocity at the top."""
    gradient: float = Field(0.45, ge=0, le=3)
    """Growth of velocity with depth, in 1/s. It stops at three times `vp`."""
    bed_ms: float = Field(100.0, ge=10)
    """Mean two-way time through a bed."""
    contrast: float = Field(0.06, ge=0, le=0.15)
    """Root mean square of the reflection coefficients."""
    epsilon: float = Field(0.0, ge=-0.2, le=0.6)
    """Thomsen's epsilon."""
    delta: float = Field(0.0, ge=-0.2, le=0.6)
    """Thomsen's delta."""
    relief: float = 0.0
    """Relief of the deepest bed. Those above grade into the relief of the last of `layers`."""
    velocity_change: Change = 0.0
    """The fraction by which velocities grow where the structure is +1."""


class Multiples(Options):
    """Which multiples to model. On land, layer 1 takes the place of the water."""

    water_bottom: Order = 3
    """Orders of the sea floor's multiple."""
    peg_legs: Order = 2
    """Orders of the water-layer multiple of every deeper reflection."""
    interbed: tuple[PositiveInt, ...] = ()
    """Layers whose base reflection makes one more round trip between their top and base."""


class Wavelet(Options):
    """The source wavelet. Its envelope peaks at 1."""

    ricker: PositiveFloat | None = None
    """Peak frequency in Hz. Default: 25, unless `ormsby` is given."""
    ormsby: tuple[NonNegativeFloat, PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """The four corner frequencies in Hz."""
    phase: float | Literal["minimum"] = 0.0
    """A constant rotation in degrees, or `minimum`."""

    @model_validator(mode="after")
    def _has_one_shape(self) -> Self:
        if self.ricker and self.ormsby:
            raise ValueError("give either ricker or ormsby")
        if self.ormsby and not self.ormsby[0] < self.ormsby[1] <= self.ormsby[2] < self.ormsby[3]:
            raise ValueError("the four ormsby frequencies must ascend")
        return self

    @property
    def peak_frequency(self) -> float:
        return self.ricker or 25.0

    @property
    def highest_frequency(self) -> float:
        return self.ormsby[3] if self.ormsby else 2.5 * self.peak_frequency


class Recording(Options):
    """The time axis."""

    interval_ms: float = Field(4.0, ge=0.05, le=32)
    """Sample interval, a whole number of microseconds."""
    samples: int = Field(1500, ge=8, le=32767)
    """Samples in a trace."""
    delay_ms: int = Field(0, ge=-32768, le=32767)
    """Time of the first sample."""

    @model_validator(mode="after")
    def _fits_a_header(self) -> Self:
        if abs(self.interval_ms * 1000 - round(self.interval_ms * 1000)) > 1e-6:
            raise ValueError("interval_ms must be a whole number of microseconds")
        return self


class GroundRoll(Options):
    """A dispersive surface wave."""

    velocity: tuple[PositiveFloat, PositiveFloat]
    """Phase velocities at the low and high ends of `band`."""
    band: tuple[PositiveFloat, PositiveFloat] = (4.0, 24.0)
    """Lowest and highest frequency, in Hz."""
    amplitude: NonNegativeFloat = 1.0
    """Peak at the source. A reflection's peak is its reflection coefficient."""

    @model_validator(mode="after")
    def _disperses_normally(self) -> Self:
        if self.band[0] >= self.band[1]:
            raise ValueError("give band as [lowest, highest] frequency")
        if self.velocity[0] < self.velocity[1]:
            raise ValueError("give velocity as [faster, slower]: low frequencies travel faster")
        return self


class LinearNoise(Options):
    """A direct wave, refraction or air blast, with the source's wavelet."""

    velocity: PositiveFloat
    """Apparent velocity."""
    intercept_ms: float = 0.0
    """Time at zero offset."""
    amplitude: float = 0.3
    """Peak, at every offset."""


class Noise(Options):
    """What is neither a primary nor a multiple."""

    random: NonNegativeFloat = 0.0
    """Root mean square of noise in the wavelet's band, over that of the primaries."""
    ground_roll: GroundRoll | None = None
    """A dispersive surface wave."""
    linear: tuple[LinearNoise, ...] = ()
    """Straight events."""


class Series(Options):
    """Evenly spaced distances."""

    first: float
    """The first distance."""
    spacing: float
    """The step from one to the next; it may be negative."""
    count: int = Field(ge=1, le=20_000)
    """How many there are."""


class SpreadOptions(Options):
    """What shot and CDP geometries have in common."""

    count: Count = 1
    """Gathers on each line."""
    spacing: PositiveFloat = 25.0
    """Distance between gathers along the line."""
    offsets: Series | Annotated[tuple[float, ...], Field(min_length=1)]
    """Signed offsets along the line, as a list or as `{first, spacing, count}`."""
    jitter: NonNegativeFloat = 0.0
    """The most by which each trace's offset strays, at random."""
    lines: Count = 1
    """Parallel lines. More than one makes the survey 3-D."""
    line_spacing: PositiveFloat | None = None
    """Distance between lines. Default: the one that leaves no inline empty."""


class Shots(SpreadOptions):
    """Shot records, as they come from the field."""

    cables: int = Field(1, ge=1, le=100)
    """Parallel receiver cables. More than one makes the survey 3-D."""
    cable_spacing: PositiveFloat = 100.0
    """Distance between cables."""
    guns: int = Field(1, ge=1, le=9)
    """Sources that fire in turn, side by side, `cable_spacing` over their number apart."""
    both_ways: bool = False
    """Whether every second line is sailed the other way."""
    feathering: float = Field(0.0, ge=0, le=30)
    """The greatest angle, in degrees, by which a current swings the cables off the line."""
    bin_size: PositiveFloat | None = None
    """Length of a CDP bin along the line. Default: half the receiver spacing."""


class Boat(Options):
    """Write the survey as it comes off the boat: bare SEG-Y, P1/90 and an observer's log."""

    origin: tuple[
        Annotated[float, Field(ge=1e5, le=9e5)], Annotated[float, Field(ge=1e5, le=9.3e6)]
    ] = (500_000.0, 6_200_000.0)
    """Easting and northing of the first shot."""
    azimuth: float = 90.0
    """Heading of the first line, in degrees clockwise from north."""
    utm_zone: int = Field(31, ge=-60, le=60)
    """The map's zone on WGS 84; negative south of the equator."""
    missed: tuple[PositiveInt, ...] = ()
    """Shots, counted from 1 through the survey, that were fired and not recorded."""
    misfires: tuple[PositiveInt, ...] = ()
    """Shots, counted likewise, whose records hold noise alone."""
    headers: Literal["bare", "finished"] = "bare"
    """`finished` writes what a right merge gives: positions in the headers, and no misfires."""


class Vsp(Options):
    """A walk-away VSP: a vertical well at x = 0, and one record for each source."""

    depths: Series | Annotated[tuple[float, ...], Field(min_length=1)]
    """Receiver depths."""
    offsets: Series | Annotated[tuple[float, ...], Field(min_length=1)]
    """Signed distances from each source to the well."""


class Recipe(Options):
    """A synthetic survey. It has one geometry: `shots`, `cdps` or `vsp`."""

    unit: Literal["m", "ft"] = "m"
    """Unit of every distance."""
    seed: int = Field(1, ge=0)
    """Fixes the sediments, the structure, the jitter and the noise."""
    layers: tuple[Layer, ...] = Field((), max_length=500)
    """From the surface down."""
    sediments: Sediments | None = None
    """Random beds under `layers`."""
    structure_length: PositiveFloat | None = None
    """Wavelength of the lateral changes. Default: the length of the survey."""
    multiples: Multiples = Multiples()
    """Which multiples to model."""
    converted: tuple[PositiveInt, ...] = ()
    """Layers whose base reflection also crosses them as an S wave, on one leg and on both."""
    spreading: bool = False
    """Whether amplitudes fall as 1 / time. Left out, the data is as after gain recovery."""
    wavelet: Wavelet = Wavelet()
    """The source wavelet."""
    recording: Recording = Recording()
    """The time axis."""
    noise: Noise = Noise()
    """Random noise, ground roll and linear noise."""
    shots: Shots | None = None
    """A shot-ordered survey."""
    cdps: SpreadOptions | None = None
    """A survey of CDP gathers, all of full fold."""
    vsp: Vsp | None = None
    """A walk-away VSP."""
    boat: Boat | None = None
    """Write `shots` as field data, in a folder."""

    @model_validator(mode="after")
    def _fits_p190(self) -> Self:
        if self.boat and not (self.shots and self.unit == "m" and self.shots.cables <= 35):
            raise ValueError("`boat` needs `shots` of at most 35 cables, in metres")
        if self.boat and self.shots:
            if not self.boat.utm_zone:
                raise ValueError("boat.utm_zone cannot be 0")
            if (
                max((0, *self.boat.missed, *self.boat.misfires))
                > self.shots.count * self.shots.lines
            ):
                raise ValueError("boat.missed or boat.misfires names a shot beyond the last")
        return self

    @model_validator(mode="after")
    def _has_an_earth(self) -> Self:
        if not self.sediments and (len(self.layers) < 2 or self.layers[-1].thickness):
            raise ValueError(
                "end `layers` with a half-space (a layer with no thickness) under at least one "
                "other layer, or add `sediments`"
            )
        for number, layer in enumerate(self.layers if self.sediments else self.layers[:-1], 1):
            if layer.thickness is None:
                raise ValueError(f"layer {number} has more below it, so it needs a thickness")
        return self

    @model_validator(mode="after")
    def _has_one_geometry(self) -> Self:
        if sum(part is not None for part in (self.shots, self.cdps, self.vsp)) != 1:
            raise ValueError("give one geometry: `shots`, `cdps` or `vsp`")
        if self.vsp and (self.varies or self.converted or self.multiples.interbed):
            raise ValueError(
                "a VSP is modelled in flat layers with P waves and water-layer multiples; leave "
                "out relief, velocity_change, converted and interbed"
            )
        if self.vsp and (self.noise.ground_roll or self.noise.linear):
            raise ValueError("ground roll and linear noise do not reach a well; leave them out")
        return self

    @model_validator(mode="after")
    def _names_its_layers(self) -> Self:
        bounded = [layer for layer in self.layers if layer.thickness]
        for key, numbers in ("converted", self.converted), ("interbed", self.multiples.interbed):
            for number in numbers:
                if not 2 <= number <= len(bounded):
                    raise ValueError(
                        f"{key} names layer {number}; it must be one of `layers`, below the first "
                        "and above the half-space"
                    )
                if key == "converted" and bounded[number - 1].vs == 0:
                    raise ValueError(f"converted names layer {number}, where vs is 0")
        return self

    @model_validator(mode="after")
    def _dips_at_the_sea_floor_alone(self) -> Self:
        if any(layer.dip for layer in self.layers[1:]):
            raise ValueError("only layer 1 may have a dip; give deeper layers `relief`")
        if self.dip and (self.sediments or len(self.layers) > 2 or self.varies or self.vsp):
            raise ValueError(
                "a dipping floor is modelled exactly, as one layer on a half-space under `shots` "
                "or `cdps`; for a sloping floor with reflectors beneath it, use `relief`"
            )
        return self

    @model_validator(mode="after")
    def _is_not_aliased(self) -> Self:
        nyquist = 500 / self.recording.interval_ms
        roll = self.noise.ground_roll
        highest = max(self.wavelet.highest_frequency, roll.band[1] if roll else 0)
        if highest > nyquist:
            raise ValueError(
                f"the signal reaches {highest:g} Hz, past the Nyquist frequency of {nyquist:g} Hz; "
                "lower its frequencies or recording.interval_ms"
            )
        return self

    @property
    def dip(self) -> float:
        return self.layers[0].dip if self.layers else 0.0

    @property
    def varies(self) -> bool:
        """Whether the layers change from place to place."""
        parts: list[Layer | Sediments | None] = [*self.layers, self.sediments]
        return any(part and (part.relief or part.velocity_change) for part in parts)
