"""A source's far-field signature, as a table of time and amplitude."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.tables import Table, read_table
from unecho.formats.tables.headings import MILLISECONDS

_NAMES = {
    "time": r"t|time|twt",
    "amplitude": r"amp(litude)?s?|a|p|values?|(farfield)?(signature|pressure|wavelet)|farfield",
}
_SECONDS = {"": None, "µs": 1e-6} | {unit: ms / 1000 for unit, ms in MILLISECONDS.items()}
_FINEST, _COARSEST = 1 / 200, 4
"""The signature's interval over the data's. The range is under 1000, so it tells s from ms."""


@dataclass(frozen=True, eq=False)
class Signature:
    """Evenly spaced samples. `start` and `interval` are in seconds."""

    amplitude: NDArray[np.float64]
    start: float
    interval: float


def read_signature_table(path: str) -> Table:
    """Read the file, and check all that does not depend on the data."""
    unnamed = {1: ("amplitude",), 2: ("time", "amplitude")}
    table = read_table(path, "signature", _NAMES, "time_ms,amplitude", unnamed)
    if len(table) < 8 or not table.numbers("amplitude").any():
        raise InputError(f"{path}: the signature is all zeros, or has fewer than 8 samples.")
    return table


def read_signature(path: str, interval_ms: float | None, data_interval: float) -> Signature:
    """Read a signature for data whose sample interval is `data_interval` seconds.

    `interval_ms` serves a file that has no times, whose first sample is then at time 0.
    """
    table = read_signature_table(path)
    amplitude = table.numbers("amplitude")
    if "time" not in table:
        if interval_ms is None:
            raise InputError(
                f"{path}: the signature has no column of times. Add one, headed time_ms, or give "
                "designature.interval_ms."
            )
        return Signature(amplitude, 0.0, interval_ms / 1000)

    order = np.argsort(times := table.numbers("time"), kind="stable")
    times, amplitude = times[order], amplitude[order]
    step, usual = np.ptp(times) / (len(times) - 1), np.median(np.diff(times))
    for row in np.flatnonzero(np.abs(np.diff(times) - usual) >= 0.4 * usual)[:1] + 1:
        raise table.fault(
            order[row],
            f"the time {times[row]:g} follows {times[row - 1]:g}, and the usual step is {usual:g}. "
            "Give one signature, with evenly spaced times.",
        )
    unit = table.heading("time").unit
    if unit not in _SECONDS:
        raise InputError(f"{path}: the times are in {unit!r}. Head them time_ms or time_s.")
    for seconds in [stated] if (stated := _SECONDS[unit]) else [1.0, 1e-3]:
        if _FINEST <= step * seconds / data_interval <= _COARSEST:
            return Signature(amplitude, float(times[0] * seconds), float(step * seconds))
    raise InputError(
        f"{path}: the signature's times step by {step:g} {unit}, which does not suit data sampled "
        f"at {1000 * data_interval:g} ms. Check their unit, and head them time_ms or time_s."
    )
