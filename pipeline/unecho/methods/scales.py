"""Refusing a time, a frequency or a distance that is far outside the scale of the data.

Such a value is a slip of the unit or of the keyboard. A key's name tells its unit, so one check
serves every step. A step's own checks, which know what the value is for, are tighter.
"""

from collections.abc import Iterable
from typing import Any

from unecho.core.errors import InputError
from unecho.core.survey import Survey

FAR = 1000
"""A value is refused when it is so many times the record's length, its band or its spread."""
_LENGTHS = ("reference_offset", "aperture")


def check_scales(step: str, parameters: Iterable[tuple[str, Any]], survey: Survey) -> None:
    """Raise `InputError` for a single number that no use of this survey could call for."""
    for key, value in parameters:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if is_number and value and (fault := _fault(key, abs(value), survey)):
            raise InputError(
                f"{survey.name}: {step}.{key} is {value:g}, and {fault}. Check the value and its "
                "unit."
            )


def _fault(key: str, value: float, survey: Survey) -> str | None:
    time, spread = survey.time, survey.farthest_offset
    if time.units == "s":
        end, nyquist = max(time.end, time.count * time.interval), 0.5 / time.interval
        if key.endswith("_ms") and value > FAR * 1000 * end:
            return f"the record ends at {1000 * time.end:g} ms"
        lowest = 1 / (time.count * time.interval)
        is_below = key == "max_frequency" and value < lowest
        if is_below or (key.endswith("frequency") and value > FAR * nyquist):
            return f"the traces hold frequencies from {lowest:.3g} to {nyquist:g} Hz"
    too_short = key in _LENGTHS and value < spread / FAR
    too_long = key in (*_LENGTHS, "spacing") and value > FAR * spread
    if spread and (too_short or too_long or (key.endswith("depth") and value > FAR**2 * spread)):
        return f"the farthest offset is {spread:g} {survey.unit or 'units'}"
    return None
