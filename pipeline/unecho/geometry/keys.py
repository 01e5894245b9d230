"""Which gather each trace belongs to, in any order. Readers and sorts both go by this."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.geometry.acquisition import Acquisition
from unecho.geometry.bins import Binning, Bins, binning_text
from unecho.geometry.columns import Columns, position
from unecho.geometry.fitting import fit_bins
from unecho.geometry.gathers import Keys
from unecho.geometry.receivers import Receivers, find_receivers
from unecho.geometry.table import Scan

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class KeyRule:
    """Gives traces their keys: from the columns of those names, or from their positions."""

    names: tuple[str, ...]
    bins: Bins | None = None
    receivers: Receivers | None = None

    def __call__(self, traces: Columns) -> tuple[Keys, NDArray[np.bool_]]:
        """Each trace's keys, and whether it has any. One with no position is in no bin."""
        if self.bins:
            columns = list(self.bins.numbers(self.bins.midpoints(traces)).values())
        elif self.receivers:
            columns = [self.receivers.number(position(traces, "receiver"))]
        else:
            columns = [traces[name] for name in self.names]
        keys = np.column_stack(columns)
        known = np.asarray((np.abs(keys) < 2**62).all(axis=1))
        return np.rint(np.where(known[:, None], keys, 0)).astype(np.int64), known


@dataclass(frozen=True)
class Chosen:
    """A rule, with what to record and to say of it."""

    rule: KeyRule
    bins: Bins | None = None
    """Set if a binning was fitted, even where the gathers are not its bins."""
    binning: Binning | None = None
    """The same bins as a workflow states them."""
    warnings: tuple[str, ...] = ()

    @property
    def file_headers(self) -> dict[str, Any]:
        if not (self.bins and self.binning):
            return {}
        return {"bins": asdict(self.bins), "binning": self.binning.stated()}


def choose_keys(
    name: str,
    names: tuple[str, ...],
    binning: Binning | None,
    scan: Scan,
    file_headers: Mapping[str, Any],
    acquisition: Acquisition,
) -> Chosen:
    """How to gather by `names` the survey that `name` stands for and that `scan` goes through."""
    angles, stored = file_headers.get("angles"), file_headers.get("bins")
    if binning and angles:
        raise InputError(
            f"{name}: binning needs coordinates that are lengths, and these are in {angles}. "
            "Project them first, or set input.coordinate_units=length if bytes 89-90 are wrong."
        )
    fitted = fit_bins(name, binning, scan, acquisition) if binning else None
    bins = fitted.bins if fitted else stored and Bins(**stored)
    rule = KeyRule(names, bins if bins and tuple(bins.steps) == names else None)
    if names == ("receiver",) and "receiver" not in file_headers.get("keys", {}):
        rule = KeyRule(names, receivers=find_receivers(name, scan, angles))
    return (
        Chosen(rule, fitted.bins, fitted.binning, (*fitted.warnings,)) if fitted else Chosen(rule)
    )


def log_choices(file_headers: Mapping[str, Any]) -> None:
    """Show the grid in a form that can be pasted, and say how shots are labelled."""
    if factor := file_headers.get("acquisition", {}).get("line_factor"):
        log.info("Record numbers repeat between lines, so shot = %d x line + record.", factor)
    if stated := file_headers.get("binning"):
        log.info("binning: %s", binning_text(stated))
