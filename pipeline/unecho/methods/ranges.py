"""Checks for keys that give a range as two numbers."""

from functools import partial

from pydantic import AfterValidator


def _check_order(may_be_equal: bool, ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1] or (ends[0] == ends[1] and not may_be_equal):
        raise ValueError("a range is [least, greatest]. Put the smaller value first")
    return ends


RISES = AfterValidator(partial(_check_order, False))
DOES_NOT_FALL = AfterValidator(partial(_check_order, True))
