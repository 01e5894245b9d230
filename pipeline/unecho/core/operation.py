"""Running one step on one block: the same in a workflow, in a stream and in the accessor."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

import numpy as np

from unecho.core.block import Block, concatenate
from unecho.core.errors import InputError, StepUnavailableError, UnechoError
from unecho.core.inputs import GatherMap, Inputs
from unecho.core.notes import Note
from unecho.core.positions import Positions
from unecho.core.survey import Region
from unecho.core.tally import Tally

Reader = Callable[[Region], Block]
"""Reads any rectangle of gathers. It is small and can be pickled, because it goes to workers."""

OnFailure = Literal["stop", "pass"] | None
"""What a gather that fails does. It is None outside a workflow, where it can only stop."""

_NOT_THE_GATHERS_FAULT = (OSError, MemoryError, StepUnavailableError)


@dataclass(frozen=True)
class Result:
    """What a stage returns when it has more to give than a block."""

    block: Block
    side: Mapping[str, Block] = field(default_factory=dict)
    """A block for each name in `Stage.side`."""
    counts: Mapping[str, int] = field(default_factory=dict)
    """Tallies for the run's summary, such as `{"thin_gathers": 3}`."""
    notes: Sequence[Note] = ()


Apply = Callable[..., Block | Result]
"""Takes a `Block`, and then its `Inputs` if the stage has `takes`."""


def as_result(outcome: Block | Result) -> Result:
    return outcome if isinstance(outcome, Result) else Result(outcome)


def checked(outcome: Block | Result) -> Result:
    """The outcome of a step, refused unless its samples are finite."""
    result = as_result(outcome)
    for block in result.block, *result.side.values():
        samples = block.amplitude
        if samples.size and not (np.isfinite(samples.min()) and np.isfinite(samples.max())):
            raise UnechoError("its result holds NaN or infinite samples")
    return result


def joined(results: Sequence[Result]) -> Result:
    """Return one result with the gathers, counts and notes of all, in order."""
    counts: Counter[str] = Counter()
    notes, start = [], 0
    for result in results:
        counts.update(result.counts)
        notes += [replace(note, gather=start + int(note.gather)) for note in result.notes]
        start += len(result.block)
    side = {name: concatenate([r.side[name] for r in results]) for name in results[0].side}
    return Result(concatenate([result.block for result in results]), side, counts, notes)


@dataclass(frozen=True, eq=False)
class Operation:
    """A stage, less what stays on the driver."""

    name: str
    apply: Apply
    source: str
    """The input's name, for messages."""
    shape: tuple[int, ...]
    """Of the grid of gathers."""
    depth: int
    """The step's place in the line from the input, from 1."""
    new_traces: bool
    only_amplitudes: bool
    """Whether what comes in could go out as it is."""
    on_failure: OnFailure
    mapping: GatherMap
    fetch: Callable[[Positions], Block] | None = None
    """Reads the step's input, if the step takes other gathers than its own."""

    def __call__(self, block: Block, positions: Positions, tally: Tally) -> Result:
        """Run the step on the gathers at some positions, and enter what it found in `tally`.

        If it fails, it is run gather by gather, to find which ones are at fault.
        """
        with tally.timing(self.name):
            result = joined(self._attempt(block, positions, tally))
        tally.count(self.depth, result.counts)
        tally.note(self.depth, result.notes, block, np.unravel_index(positions, self.shape)[0])
        return result

    def _attempt(self, block: Block, positions: Positions, tally: Tally) -> list[Result]:
        try:
            return [self._run(block, positions)]
        except _ReadError as failure:
            raise failure.args[0] from None
        except _NOT_THE_GATHERS_FAULT:
            raise
        except Exception as error:
            if len(block) == 1:
                return [self._failed(block, positions, error, tally)]
        singles = (slice(i, i + 1) for i in range(len(block)))
        return [self._attempt(block.take(one), positions[one], tally)[0] for one in singles]

    def _run(self, block: Block, positions: Positions) -> Result:
        if self.fetch is None:
            return checked(self.apply(block))
        inputs = Inputs(positions, block, self.mapping, partial(_read, self.fetch))
        return checked(self.apply(block, inputs))

    def _failed(self, gather: Block, position: Positions, error: Exception, tally: Tally) -> Result:
        known = isinstance(error, UnechoError)
        cause = (str(error) if known else f"{type(error).__name__}: {error}").rstrip(".")
        if self.on_failure == "pass" and (substitute := self._substitute(gather, position)):
            tally.fail(self.depth, self.name, gather, 0, cause)
            return substitute
        cure = " To go on past such gathers, set on_failure: pass." * (self.on_failure == "stop")
        kind = InputError if isinstance(error, InputError) else UnechoError
        raise kind(
            f"{self.source}: {self.name} failed on {gather.label(0)}: {cause}.{cure}"
        ) from error

    def _substitute(self, gather: Block, position: Positions) -> Result | None:
        """The gather unchanged; or, where the step changes its form, what it makes of silence."""
        if self.only_amplitudes:
            return Result(gather)
        silent = replace(gather, amplitude=np.zeros_like(gather.amplitude))
        try:
            silence = self._run(silent, position)
        except Exception:
            return None
        made = silence.block
        same_form = made.amplitude.shape == gather.amplitude.shape and made.time == gather.time
        same_traces = not self.new_traces or np.array_equal(made.offset, gather.offset, True)
        if same_form and same_traces:
            made = replace(made, amplitude=gather.amplitude, live=gather.live)
        return Result(made, silence.side)


class _ReadError(Exception):
    """Carries the failure to read a neighbour past the step, whose gather is not to blame."""


def _read(fetch: Callable[[Positions], Block], positions: Positions) -> Block:
    try:
        return fetch(positions)
    except Exception as error:
        raise _ReadError(error) from error
