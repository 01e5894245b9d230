"""The keys under `cluster`, in a workflow or in a file of their own."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from unecho.core.options import InputFile, Options, OutputFile, byte_size, resolve_path
from unecho.formats.document import Document, load_document
from unecho.formats.yaml_text import Place

_LEAST_MEMORY = 100_000_000
_UNIT_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _seconds(given: Any) -> float:
    """`90 min`, `4 h` or `04:00:00`. Batch systems disagree on `30` and `4:00`, so both are out."""
    text = str(given).strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return 86400 * days + 3600 * hours + 60 * minutes + seconds
    units = r"s|sec|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?"
    if span := re.fullmatch(rf"(\d+(?:[.,]\d{{1,2}})?) *({units})", text):
        return float(span[1].replace(",", ".")) * _UNIT_SECONDS[span[2][0]]
    raise ValueError(f"write a time with its unit, such as '90 min' or '4 h', not {given!r}")


Duration = Annotated[PositiveFloat, BeforeValidator(_seconds), WithJsonSchema({"type": "string"})]
Word = Annotated[
    str,
    BeforeValidator(lambda given: str(given) if type(given) is int else given),
    Field(pattern=r"^\S+$"),
]
OneLine = Annotated[str, Field(pattern=r"^[^\n]*$")]


class TlsOptions(Options):
    """PEM files for a scheduler at a `tls://` address."""

    ca: InputFile
    """The certificate of the authority that signed the scheduler's."""
    cert: InputFile
    """This client's certificate."""
    key: InputFile | None = None
    """This client's private key, unless `cert` holds it too."""


class JobOptions(Options):
    """Workers as jobs of a batch system."""

    system: Literal["slurm", "pbs", "lsf", "sge"]
    """The batch system."""
    queue: Word | None = None
    """The queue or partition. Left out, the site's default."""
    account: Word | None = None
    """The account or project to charge."""
    cores: PositiveInt = 1
    """Cores of one job, each with a worker."""
    walltime: Duration | None = None
    """Time limit of one job, such as `4 h`; 1 h when left out. The run may last longer."""
    lifetime: Duration | None = None
    """When a job's workers leave, and a new job takes over. Left out, shortly before `walltime`."""
    min_workers: PositiveInt = 1
    """Workers that are kept while there is little to do."""
    directives: tuple[OneLine, ...] = ()
    """More options for the job's header, such as `--qos=long`."""
    setup: tuple[str, ...] = ()
    """Shell lines that a job runs first, such as `module load python`."""
    folder: OutputFile | None = None
    """Where the jobs' logs and the run's key go; the nodes must see it. Left out,
    `~/.cache/unecho`."""

    @property
    def limit(self) -> float:
        return self.walltime or 3600.0

    @model_validator(mode="after")
    def _lifetime_fits(self) -> Self:
        if self.lifetime and self.lifetime >= self.limit:
            raise ValueError("lifetime must be shorter than walltime")
        return self


class SshOptions(Options):
    """Workers on machines that take an SSH key. `~/.ssh/config` and the SSH agent are used."""

    hosts: tuple[Word, ...] = Field(min_length=1)
    """The machines' names."""
    cores: PositiveInt | None = None
    """Workers on each. Left out, a share of `workers`, or one a core."""
    user: Word | None = None
    """The name to log in with."""
    port: Annotated[int, Field(gt=0, lt=65536)] | None = None
    """The SSH port."""
    key: InputFile | None = None
    """A private key with no passphrase."""
    known_hosts: InputFile | None = None
    """The file of trusted host keys. Left out, `~/.ssh/known_hosts`."""


class ClusterOptions(Options):
    """Where to run; see [Clusters](clusters.md). Left out, here, with one worker a core."""

    workers: NonNegativeInt | None = None
    """Worker processes, each of one thread. With `jobs` it is the most at once, and with `address`
    how many to wait for. With 0, all runs in the calling process."""
    memory: int | None = None
    """Memory of one worker, such as `4 GB`. Left out, an equal share of the machine's; in a job,
    4 GB."""
    address: str | None = None
    """A running scheduler, such as `tcp://head:8786` or `tls://head:8786`."""
    tls: TlsOptions | None = None
    """Certificates for `address`."""
    jobs: JobOptions | None = None
    """Start workers through Slurm, PBS, LSF or SGE."""
    ssh: SshOptions | None = None
    """Start workers on other machines through SSH."""
    interface: Word | None = None
    """With `jobs` or `ssh`, the network interface that joins the machines, such as `ib0`."""
    worker_interface: Word | None = None
    """The name of that interface on the workers' machines, if it differs from the driver's.
    With `auto`, each uses the one by which it reaches the driver."""
    python: str | None = None
    """With `jobs` or `ssh`, the workers' Python. Left out, the path of the one that runs unecho."""
    wait: Duration | None = None
    """How long to go without any worker before giving up. Left out, 2 min; with `jobs`, 12 h."""
    dashboard: bool = True
    """Whether a cluster that unecho starts serves Dask's dashboard, on loopback."""

    @field_validator("memory", mode="before")
    @classmethod
    def _bytes(cls, given: Any) -> Any:
        size = None if given is None else byte_size(given)
        if size is not None and size < _LEAST_MEMORY:
            raise ValueError(
                f"a worker needs at least 100 MB, written as a size such as '4 GB', not {given!r}"
            )
        return size

    @field_validator("address")
    @classmethod
    def _host_and_port(cls, given: str | None) -> str | None:
        if given is None:
            return None
        match = re.fullmatch(r"((?:tcp|tls)://)?(\[[\w:.%]+\]|[\w.-]+):(\d+)/?", given.strip())
        if not match or not 0 < int(match[3]) < 65536:
            raise ValueError(f"write tcp://HOST:PORT or tls://HOST:PORT, not {given!r}")
        return f"{match[1] or ''}{match[2]}:{match[3]}"

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = [name for name in ("address", "jobs", "ssh") if getattr(self, name)]
        if len(kinds) > 1:
            raise ValueError(f"{' and '.join(kinds)} name different clusters. Keep one")
        if self.tls and (not self.address or self.address.startswith("tcp://")):
            raise ValueError("tls goes with an address that starts with tls://")
        for name in ("interface", "worker_interface", "python"):
            if getattr(self, name) and not (self.jobs or self.ssh):
                raise ValueError(f"{name} goes with jobs or ssh. Remove it")
        return self

    @property
    def interface_of_workers(self) -> str | None:
        name = self.worker_interface or self.interface
        return None if name == "auto" else name

    @property
    def is_local(self) -> bool:
        return self.workers == 0 or not (self.address or self.jobs or self.ssh)


def cluster_options(document: Document, place: Place, given: Any) -> ClusterOptions:
    """The `cluster` key: a mapping, an address, a path, or `file` with keys that override it."""
    given = {"file": given} if isinstance(given, str) else given
    if isinstance(given, Mapping) and isinstance(given.get("file"), str):
        own = {key: value for key, value in given.items() if key != "file"}
        if given["file"].startswith(("tcp://", "tls://")):
            return document.validate(ClusterOptions, place, {"address": given["file"], **own})
        file = load_document(resolve_path(given["file"], document.folder), "cluster file")
        return file.validate(ClusterOptions, (), _merged(file.data, own))
    return document.validate(ClusterOptions, place, given)


def _merged(base: Any, over: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(over, Mapping)):
        return over
    spelt = {str(key).lower(): key for key in base}
    changes = {spelt.get(str(key).lower(), key): value for key, value in over.items()}
    return {**base, **{key: _merged(base.get(key), value) for key, value in changes.items()}}
