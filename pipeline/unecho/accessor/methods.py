"""`dataset.unecho`: a method for each step, and a few for looking and saving."""

import inspect
import os
import textwrap
from collections.abc import Callable, Mapping
from inspect import Parameter
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import xarray as xr

from unecho.accessor.datasets import check_labels, standard_form, stream_of
from unecho.accessor.direct_reading import one_gather, remember_stream
from unecho.accessor.header_words import header_of
from unecho.accessor.lazy import STEPS_RUN, apply_stage, findings_of
from unecho.accessor.sorting import sorted_dataset
from unecho.accessor.writing import write_dataset
from unecho.core.errors import InputError
from unecho.core.inputs import GatherMap
from unecho.core.options import OutputName
from unecho.formats.document import Document
from unecho.methods import all_steps
from unecho.methods.apply import ApplyFunction
from unecho.methods.base import Step, bind
from unecho.runner.outputs.publishing import write_file
from unecho.runner.workflow import Write

if TYPE_CHECKING:
    from unecho.accessor.plot import Plot
    from unecho.accessor.step_methods import StepMethods  # build_stub.py writes it.

    class Dataset(xr.Dataset):
        """Type checkers know of no accessor, so to them this is a subclass that has ours."""

        __slots__ = ()

        @property
        def unecho(self) -> "Accessor": ...

    class _Steps(StepMethods[Dataset]): ...

else:
    Dataset, _Steps = xr.Dataset, object  # The methods are made at the end of this file.


class Accessor(_Steps):
    """Each step of a workflow as a lazy method, with the same parameters.

    A method returns a new Dataset. It reads gathers only to choose parameters that were left open.
    The exception is `sort`, which computes what comes before it into the temporary folder.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def gather(self, **labels: int) -> xr.DataArray:
        """One gather's live traces as an (offset, time) array, as in `gather(cdp=412)`."""
        dataset, _ = standard_form(self._dataset)
        dims = dataset.attrs["gather_dimensions"]
        chosen = {dim: dataset[dim].item() for dim in dims if dataset.sizes[dim] == 1} | labels
        if set(chosen) != set(dims):
            raise InputError(f"Name one gather, as in gather({'=..., '.join(dims)}=...).")
        check_labels(dataset, chosen)
        gather = one_gather(dataset, chosen)
        if "trace" not in gather.dims:
            return gather
        live = gather.live & gather.notnull().any([dim for dim in gather.dims if dim != "trace"])
        return gather.isel(trace=live.values).swap_dims(trace="offset")

    def header(self, name: str) -> xr.DataArray:
        """One word of every trace header, lazily, as in `header("FieldRecord")`.

        The name is one in `segyio.TraceField` or in Seismic Unix, in any letter case. Positions,
        depths and times have their scalars applied. A word that a step has outdated, such as a
        stack's offset, has the value that an export would write. Padding gives 0.
        """
        dataset, dropped = standard_form(self._dataset)
        return header_of(dataset, name).squeeze(dropped)

    @property
    def plot(self) -> "Plot":
        """Pictures: `plot.gather`, `.wiggle`, `.section`, `.panel` and `.semblance`."""
        from unecho.accessor.plot import Plot

        return Plot(self._dataset, self.gather)

    def write(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, **options: Any
    ) -> None:
        """Compute the Dataset into a cube, SEG-Y or SU file. `options` are those of `write`.

        A path that exists is refused, unless `overwrite` is true. It is then replaced once the new
        output is whole.
        """
        write = Document({"path": path, **options}, "write").validate(Write)
        write_dataset(self._dataset, str(write.path), write, overwrite)

    def apply(
        self,
        function: Callable[..., Any] | str,
        *,
        with_: Mapping[str, Any] | None = None,
        keep_mutes: bool = True,
        **arguments: Any,
    ) -> Dataset:
        """Run `function(gather, **arguments)` on each gather, as the `apply` step does.

        `gather` holds the live traces as a DataArray of (trace, time), and the function returns an
        array of that shape. It may also be named, as "mine.py:whiten". Arguments whose names
        clash with these can go in the mapping `with_`. With `keep_mutes`, samples that were muted
        are set to zero again.
        """
        stated = {**arguments.pop("with", {}), **(with_ or {})}
        given = {"function": function, "with": stated | arguments, "keep_mutes": keep_mutes}
        step = Document(given, ApplyFunction.name).validate(ApplyFunction)
        return cast(Dataset, self._apply(step))

    def findings(self) -> dict[str, Any]:
        """What the steps that made this Dataset count and note, as a run's record gives it.

        The keys are `counts`, `notes`, `note_totals` and `failed_gathers`. The steps are run for
        it, on all the gathers that each was given.
        """
        return findings_of(self._dataset)

    def _apply(self, step: Step) -> xr.Dataset:
        dataset, dropped = standard_form(self._dataset)
        step.check()
        step.load_user_code()
        stream = stream_of(dataset)
        stage = bind(step, stream)
        for name, path in step:
            if isinstance(path, OutputName) and name == step.notes_file:
                raise InputError(
                    f"{step.name}: only a workflow writes {name}. Leave it out, and call "
                    ".unecho.findings() on the result for the notes."
                )
            if isinstance(path, OutputName) and name not in stage.documents:
                raise InputError(
                    f"{step.name}: a method returns one Dataset and writes no samples. Give "
                    f"output={name!r} in place of {name}=, then call .unecho.write(path)."
                )
            if isinstance(path, OutputName):
                write_file(path, stage.documents[name].encode())
        if stage.sort:
            result = sorted_dataset(dataset, stream, stage)
            result.encoding[STEPS_RUN] = dataset.encoding.get(STEPS_RUN, ())
            return result
        after = stream.then(stage)
        kept = GatherMap.between(stream.survey.grid, stage.survey.grid).along
        if kept and not stage.takes:
            dataset = dataset.isel(dict(zip(stream.survey.grid, kept, strict=True)))
            stream = stream_of(dataset)
        result = remember_stream(apply_stage(dataset, stream, stage), after)
        return result.squeeze([dim for dim in dropped if result.sizes.get(dim) == 1])


def _method(kind: type[Step]) -> Callable[..., xr.Dataset]:
    def method(self: Accessor, *first: Any, **parameters: Any) -> xr.Dataset:
        given = signature.bind_partial(self, *first).arguments | parameters
        plain = {name: _plain(value) for name, value in given.items() if name != "self"}
        return self._apply(Document(plain, kind.name).validate(kind))

    signature = _signature(kind)
    method.__name__ = method.__qualname__ = kind.name
    method.__doc__ = _docstring(kind)
    method.__signature__ = signature  # type: ignore[attr-defined]
    return method


def _docstring(kind: type[Step]) -> str:
    fields = [
        f"{name}\n{textwrap.indent(field.description or '', '    ')}"
        for name, field in kind.model_fields.items()
    ]
    return "\n\n".join([inspect.getdoc(kind) or "", *fields])


def _signature(kind: type[Step]) -> inspect.Signature:
    """Only a step's one required parameter may go unnamed, so that the others are free to move."""
    required = [name for name, field in kind.model_fields.items() if field.is_required()]
    passing = Parameter.POSITIONAL_OR_KEYWORD if len(required) == 1 else Parameter.KEYWORD_ONLY
    optional = [
        Parameter(
            name, Parameter.KEYWORD_ONLY, default=field.get_default(call_default_factory=True)
        )
        for name, field in kind.model_fields.items()
        if name not in required
    ]
    own = Parameter("self", Parameter.POSITIONAL_ONLY)
    return inspect.Signature([own, *(Parameter(name, passing) for name in required), *optional])


def _plain(value: Any) -> Any:
    """Paths and NumPy values as the text, numbers and lists that a workflow would hold."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


for _kind in all_steps().values():
    if _kind is not ApplyFunction:
        setattr(Accessor, _kind.name, _method(_kind))
