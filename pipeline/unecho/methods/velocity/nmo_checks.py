"""Checks that an NMO correction suits the gathers that it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.formats.segy import state_of
from unecho.methods.velocity.flatness import flatness

_GATHERS = 3
_SURELY_FLAT, _PERHAPS_FLAT = (0.1, 3.0), (0.05, 1.5)
"""The flatness before the correction, and its ratio to that after. Raw gathers from the field and
from the wave equation have a flatness of 0.01 or less, and corrected ones mostly 0.1 to 0.6."""
_FEW_KEPT, _NONE_KEPT = 0.1, 0.005
"""Shares of the live samples. Those same gathers keep 0.55 or more."""


def require_no_recorded_nmo(survey: Survey) -> None:
    """Refuse one of our own exports, or a cube made of it, whose text header records an NMO."""
    if "flattened" in state_of(survey) and "nmo_velocity" not in survey.extra:
        raise InputError(
            f"{survey.name}: these gathers have had NMO already, by the steps that the text header "
            "or the history records. Remove this step, or put `inverse_nmo` before it with the "
            "`velocity` that flattened them. If another program has undone the NMO, set "
            "`check_moveout: false`."
        )


def check_correction(
    stream: Stream, correct: Callable[[Block], Block], velocities: tuple[float, float]
) -> None:
    """Try a correction on a few gathers. Refuse it, or warn, if it mutes or unflattens them."""
    survey = stream.survey
    trials = [
        t for t in stream.map(partial(_try, correct), survey.sample(_GATHERS)) if t is not None
    ]
    if not trials:
        return
    kept = max(trial.kept for trial in trials)
    if kept < _FEW_KEPT:
        unit = survey.unit or "m"
        message = (
            f"{survey.name}: nmo mutes {f'all but {kept:.1%}' if kept else 'all'} of the samples "
            f"in the gathers tried, such as {trials[0].label}. The offsets run from "
            f"{survey.offset_range[0]:g} to {survey.offset_range[1]:g} {unit}, the velocities from "
            f"{velocities[0]:.0f} to {velocities[1]:.0f} {unit}/s, and the record ends at "
            f"{survey.time.end:g} s. Check these with `unecho info`, or raise stretch_limit."
        )
        if kept < _NONE_KEPT:
            raise InputError(f"{message} To go on regardless, set `check_moveout: false`.")
        warn(message)
        return

    def flat(least: float, ratio: float) -> bool:
        return 2 * sum(t.before > max(least, ratio * t.after) for t in trials) > len(trials)

    worst = max(trials, key=lambda trial: trial.before - trial.after)
    message = (
        f"{survey.name}: these gathers seem to have had NMO already. Their events are flat before "
        f"the correction and not after it: at {worst.label} the semblance falls from "
        f"{worst.before:.2f} to {max(worst.after, 0):.2f}. Remove this `nmo`. If the gathers are "
        "raw, check the offsets and the velocities, or set `check_moveout: false`."
    )
    if flat(*_SURELY_FLAT):
        raise InputError(message)
    if flat(*_PERHAPS_FLAT):
        warn(message)


@dataclass(frozen=True)
class _Trial:
    label: str
    kept: float
    """The share of the live samples that the correction does not mute."""
    before: float
    after: float


def _try(correct: Callable[[Block], Block], block: Block) -> _Trial | None:
    before = block.amplitude[block.live]
    if not before.any() or not np.isfinite(before).all():
        return None
    after = correct(block).amplitude[block.live]
    kept = np.count_nonzero(after) / np.count_nonzero(before)
    return _Trial(block.label(0), kept, flatness(before), flatness(after))
