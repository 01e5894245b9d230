"""The fingerprint of each gather at each point of a flow.

It follows from the gather's own input traces, from the steps before it with all that they chose,
and from the fingerprints of the other gathers that those steps take. It does not follow from the
gather's position or from the blocks, so it stays the same when a sail line is added elsewhere.
"""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from unecho.core.hashing import Hashes, mixed, value_digest
from unecho.core.inputs import GatherMap, Takes
from unecho.core.stream import Mapper, Stage
from unecho.core.survey import Survey

_GATHERS_A_TASK = 2000
"""The driver asks a stage what so many gathers take. For more, the workers do."""


@dataclass(frozen=True, eq=False)
class GatherKeys:
    """A step that treats all gathers alike changes only `salt`, and so takes no memory."""

    base: Hashes
    salt: int
    base_digest: int = field(default=0)

    @classmethod
    def of(cls, base: Hashes, salt: int) -> "GatherKeys":
        return cls(base, salt, value_digest(base))

    @classmethod
    def labelled(cls, survey: Survey, identity: Hashes | None, *about: Any) -> "GatherKeys":
        """Return the fingerprints of gathers that are read, or that a sort gives.

        `identity` stands for each gather's traces. Without it, `about` must stand for them all.
        """
        base = np.zeros(survey.shape, np.uint64)
        base += 0 if identity is None else identity.reshape(survey.shape)
        for axis, labels in enumerate(np.ix_(*survey.grid.values())):
            base = mixed(base + mixed(labels, axis + 1))
        form = list(survey.grid), survey.time, survey.extra, survey.unit
        return cls.of(base.ravel(), value_digest(program_digest(), form, about))

    @property
    def values(self) -> Hashes:
        """(gather,), in the order of positions."""
        return mixed(self.base, self.salt)

    @property
    def whole(self) -> int:
        """The fingerprint of all the gathers together."""
        return value_digest(self.base_digest, self.salt)

    def after(self, stage: Stage, mapping: GatherMap, about: Any, mapper: Mapper) -> "GatherKeys":
        """Return the fingerprints of a stage's output. `about` is what bears on every gather."""
        salt, count = value_digest(self.salt, about), stage.survey.counts.size
        if not (mapping.along or mapping.takes or stage.settings):
            return GatherKeys(self.base, salt, self.base_digest)
        base = self.base[mapping.own(np.arange(count))]
        if mapping.takes:
            every = range(count)
            parts = [every[start : start + _GATHERS_A_TASK] for start in every[::_GATHERS_A_TASK]]
            sums = (mapper if parts[1:] else map)(partial(_sums, mapping.takes, self.base), parts)
            base = mixed(base, 1) + np.concatenate(list(sums))
        if stage.settings:
            base = mixed(base, 2) + _digests(stage.settings, count)
        return GatherKeys.of(mixed(base), salt)


def _sums(takes: Takes, keys: Hashes, positions: Sequence[int]) -> Hashes:
    return np.array([keys[takes(np.array([at]))].sum() for at in positions], np.uint64)


def _digests(settings: Callable[[int], Any], count: int) -> Hashes:
    """Each object is hashed once, however many gathers have it, alone or in a tuple."""
    known: dict[int, tuple[Any, int]] = {}

    def digest(value: Any) -> int:
        if type(value) is tuple:
            return value_digest(*map(digest, value))
        if id(value) not in known:
            known[id(value)] = value, value_digest(value)  # Holding the value keeps its id unique.
        return known[id(value)][1]

    return np.array([digest(settings(position)) for position in range(count)], np.uint64)


@cache
def program_digest() -> str:
    """Return a digest of unecho's own code, which may change with no new release number."""
    running = hashlib.sha256()
    for path in sorted(Path(str(files("unecho"))).rglob("*.py")):
        running.update(path.read_bytes())
    return running.hexdigest()
