"""How much energy like the prediction is left after the subtraction, and the warning if it is much.

Primaries do not know where the multiples lie. So if the result is louder under the strong predicted
events than it is a few periods above and below them, the excess is what is left of those events,
whatever its phase. Two more signs show a wrong geometry: corrections that change the prediction
by much, and single traces that lack the multiples which their neighbours have.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import ndimage

from unecho.core.notes import Note
from unecho.core.wording import counted
from unecho.methods.measures import running_mean
from unecho.methods.srme.adaptation import WINDOW_PERIODS, levelling_gain, weighted_quantile
from unecho.methods.srme.spectra import Floats, Samples

OFFSET_CLASSES = ("near", "middle", "far")
"""Thirds of a cable."""
LEFT_NAMES = ("multiples_left", *(f"multiples_left_{name}" for name in OFFSET_CLASSES))

_LAGS = (-7, -5.5, -4, -2.5, 2.5, 4, 5.5, 7)
"""Periods from a predicted event, at which the primaries' own level is taken."""
_LEAST_EVENTS, _CHANCE = 2.5, 1.4
"""With fewer events on a trace, a primary that lies on one cannot be told from a multiple. Under
n events, chance may raise the level by the factor exp(`_CHANCE` / sqrt(n))."""
_MOST_LEFT, _SOME_LEFT, _MOST_CHANGED = 0.1, 0.03, 0.05
"""Shares of the predicted energy. A result is poor if the first is left, or if the second is left
although the corrections exceeded the third."""
_MANY_TRACES = 200
"""Among more traces than this, chance alone finds one that lacks its multiples."""
_ODD = 2.5
"""A trace lacks its multiples if their subtraction makes it louder under them, by a factor that is
this many times that of the cable's best quarter."""
_LEAST_PERIODS = 12
"""A trace is not judged by itself on less than this."""
_POOR = "The predicted multiples do not match the data, so some of them stay."


@dataclass(frozen=True)
class Check:
    """Energies in each of `OFFSET_CLASSES`, after a gain that levels the decay with time."""

    predicted: Floats
    left: Floats
    changed: Floats
    """That of the subtraction's corrections to the prediction."""
    odd_traces: Floats
    """How many traces lack the predicted multiples."""
    traces: Floats

    def __add__(self, other: "Check") -> "Check":
        return Check(*np.add(astuple(self), astuple(other)))


NO_CHECK = Check(*np.zeros((5, len(OFFSET_CLASSES))))


def check_cable(
    data: Samples, prediction: Samples, multiples: Samples, used: Samples, period: float
) -> Check:
    """Return how well one cable's multiples were subtracted.

    Args:
        data: (trace, time) before the subtraction, in order of offset.
        prediction: The same shape, after the filter for the wavelet.
        multiples: What is subtracted: the prediction after its local corrections.
        used: 1 where they may be compared, and 0 where not.
        period: The dominant period, in samples.
    """
    gain = levelling_gain(data, prediction, used, max(round(WINDOW_PERIODS * period / 2), 4))
    if gain is None:
        return NO_CHECK
    gain = gain * used
    model, result, change = prediction * gain, (data - multiples) * gain, multiples - prediction
    half, step = max(round(0.75 * period), 1), max(round(period / 2), 1)
    model_power, result_power, data_power = (
        running_mean(part**2, half, 2)[:, ::step] for part in (model, result, data * gain)
    )
    least = 0.1 * model_power + np.float32(1e-30)
    louder = np.vecdot(np.log((result_power + least) / (data_power + least)), model_power)
    louder /= model_power.sum(axis=1) + np.float32(1e-30)
    judged = used.sum(axis=1) > _LEAST_PERIODS * period
    usual = np.quantile(louder[judged], 0.25) if judged.any() else 0
    odd = judged & (louder > max(np.log(_ODD) + usual, 0))
    if odd.sum() < len(odd) / 8:
        # Less than a section of the cable. A primary makes a few traces louder only by degrees.
        odd &= louder > np.log(_ODD) + ndimage.median_filter(louder, 7, mode="mirror")
    energy, change = np.vecdot(model, model), np.vecdot(change * gain, change * gain)
    sums = []
    for rows in np.array_split(np.arange(len(data)), len(OFFSET_CLASSES)):
        after, before, zone = (p[rows[::2]] for p in (result_power, model_power, used[:, ::step]))
        left = _excess(after, before, zone, period / step) * energy[rows].sum()
        left += (odd * energy)[rows].sum()
        sums.append([energy[rows].sum(), left, change[rows].sum(), odd[rows].sum(), len(rows)])
    return Check(*np.transpose(sums))


def _excess(result: Samples, model: Samples, used: Samples, period: float) -> float:
    """Return the result's usual power under the model's events less that beside them, as a share.

    `result` and `model` are (trace, time) local powers, and `period` is in their samples.
    """
    if not model.any():
        return 0.0
    trace, time = np.nonzero((model > model.mean()) & (used > 0.9))
    power = model[trace, time]
    beside = (time + np.round(np.multiply(_LAGS, period)).astype(int)[:, None]) % model.shape[1]
    votes = power * (used[trace, beside] > 0.9)
    if not votes.any():
        return 0.0
    under = weighted_quantile(result[trace, time] / power, power, 0.5)
    usual = weighted_quantile(result[trace, beside] / power, votes, 0.5)
    events = power.sum() ** 2 / (power @ power) / (2 * period) / len(np.unique(trace))
    sure = events > _LEAST_EVENTS and under > np.exp(_CHANCE / np.sqrt(events)) * usual
    return under - usual if sure else 0.0


def poor_results(
    checks: Sequence[Check], causes: Sequence[str]
) -> tuple[dict[str, Floats], list[Note]]:
    """Return the values of `LEFT_NAMES` for some gathers, and a warning for each poor one.

    `causes` has each gather's sentence on why it may be poor. An empty one silences it.
    """
    shares, notes = np.full((len(checks), len(LEFT_NAMES)), np.nan), []
    for gather, (check, cause) in enumerate(zip(checks, causes, strict=True)):
        if not (predicted := check.predicted.sum()) > 0:
            continue
        left, changed = check.left.sum() / predicted, check.changed.sum() / predicted
        by_offset = check.left / np.where(check.predicted > 0, check.predicted, np.inf)
        shares[gather], odd = (left, *by_offset), int(check.odd_traces.sum())
        odd *= odd > 1 or bool(check.traces.sum() < _MANY_TRACES)
        if cause and (left > (_SOME_LEFT if changed > _MOST_CHANGED else _MOST_LEFT) or odd):
            places = (
                f"{part:.0%} {name}" for part, name in zip(by_offset, OFFSET_CLASSES, strict=True)
            )
            detail = f"{left:.0%} of the predicted energy is left ({', '.join(places)})"
            detail += f", after corrections to {changed:.0%} of it" * bool(changed >= 0.005)
            detail += f", and the multiples are missing from {counted(odd, 'trace')}" * bool(odd)
            notes.append(Note(gather, f"{_POOR} {cause}", detail, True, float(left + changed)))
    return dict(zip(LEFT_NAMES, shares.T, strict=True)), notes
