"""S3-compatible storage, with retries, and with its failures as errors that unecho knows."""

import asyncio
import errno
import itertools
import os
import random
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from typing import Any

import aiohttp
from botocore import exceptions
from botocore.config import Config
from fsspec.asyn import sync
from s3fs import S3FileSystem

from unecho.core.errors import InputError, UnechoError
from unecho.formats.storage_types import StorageError, StoredFile

RETRY_PAUSES = (0.2, 0.5, 1.0, 2.0, 4.0, 8.0)
"""Seconds before each further try of a request, on top of botocore's own quick retries.

Together they outlast the restart of a gateway. A longer outage is left to the next run.
"""

_SIGN_IN = "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, on every machine"
_UNSIGNED = (
    exceptions.NoCredentialsError,
    exceptions.PartialCredentialsError,
    exceptions.CredentialRetrievalError,
    exceptions.ProfileNotFound,
    exceptions.TokenRetrievalError,
    exceptions.SSOError,
)
_NETWORK = (
    exceptions.ConnectionError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    aiohttp.ClientError,
    ConnectionError,
    TimeoutError,
)


class Buckets(S3FileSystem):
    """A refusal is an `OSError`, as on a disk. A service that keeps failing is a `StorageError`."""

    def __init__(self, **options: Any) -> None:
        options["config_kwargs"] = _plain_checksums() | (options.get("config_kwargs") or {})
        # With more than one, s3fs asks for each object's size before it reads it.
        super().__init__(**{"max_concurrency": 1} | options)
        self.reached: set[str] = set()

    async def _call_s3(self, method: str, *defaults: Any, **request: Any) -> Any:
        place = f"{request.get('Bucket', '')}/{request.get('Key', '')}"
        return await _retried(place, partial(super()._call_s3, method, *defaults, **request))

    async def _lsdir(self, path: str, *arguments: Any, **options: Any) -> Any:
        return await _retried(path, partial(super()._lsdir, path, *arguments, **options))

    async def _cat_file(self, path: str, *arguments: Any, **options: Any) -> Any:
        """The connection may also break while the body is being read."""
        read = partial(super()._cat_file, path, *arguments, **options)
        return await _retried(self._strip_protocol(path), read)

    async def _isfile(self, path: str) -> bool:
        """fsspec takes any failure for an absent file."""
        try:
            return (await self._info(path))["type"] == "file"
        except FileNotFoundError:
            return False

    async def _bulk_delete(self, pathlist: Sequence[str], **options: Any) -> list[str]:
        """s3fs drops the errors that the answer lists. Those keys are deleted one by one.

        So are all the keys where the service refuses the request's checksum, which botocore sends
        as CRC32 whatever the settings, and which older MinIO and Ceph want as MD5.
        """
        bucket = self.split_path(pathlist[0])[0]
        left = [self.split_path(path)[1] for path in pathlist]
        keys = {"Objects": [{"Key": key} for key in left], "Quiet": True}
        try:
            answer = await self._call_s3("delete_objects", Bucket=bucket, Delete=keys)
            left = [error["Key"] for error in answer.get("Errors", ())]
        except OSError as error:
            if _status(error) not in (400, 501):
                raise
        await asyncio.gather(
            *(self._call_s3("delete_object", Bucket=bucket, Key=key) for key in left)
        )
        return list(pathlist)

    async def _expand_path(self, path: Any, recursive: bool = False, **options: Any) -> list[str]:
        """Keys are text. Read as a pattern, `a[1].zarr` would have `a1.zarr` removed."""
        keys = [self._strip_protocol(one) for one in ([path] if isinstance(path, str) else path)]
        return [file for key in keys for file in await self._find(key)] if recursive else keys

    def files_under(self, folder: str) -> Iterator[StoredFile]:
        """The objects under a folder in the order of their names, a page of them at a time."""
        bucket, _, key = folder.split("://", 1)[1].partition("/")
        request = {"Bucket": bucket, "Prefix": f"{key}/"}
        while True:
            page = sync(self.loop, self._call_s3, "list_objects_v2", **request)
            for entry in page.get("Contents", ()):
                yield StoredFile(entry["Key"][len(key) :], entry["Size"], str(entry.get("ETag")))
            if not page.get("IsTruncated"):
                return
            request["ContinuationToken"] = page["NextContinuationToken"]

    def reach(self, path: str) -> None:
        """Try a bucket once, since a missing one would otherwise pass for a missing file."""
        bucket, _, key = path.split("://", 1)[1].partition("/")
        if bucket in self.reached:
            return
        request = {"Bucket": bucket, "Prefix": key.split("*")[0], "MaxKeys": 1}
        try:
            sync(self.loop, self._call_s3, "list_objects_v2", **request)
        except FileNotFoundError:
            raise InputError(
                f"{path}: there is no bucket {bucket}. Check its name and AWS_ENDPOINT_URL, or "
                "create it."
            ) from None
        except PermissionError as error:
            raise InputError(
                f"{path}: access is refused ({error}). {_SIGN_IN}, for a user who may list and "
                "read the bucket."
            ) from None
        except UnechoError:
            raise
        except (OSError, ValueError) as error:
            raise _unreachable(path, error) from None
        self.reached.add(bucket)


def _plain_checksums() -> dict[str, str]:
    """Send checksums only where S3 requires them, unless the environment says otherwise.

    Since 1.36 botocore adds a trailing CRC to every upload, which older MinIO and Ceph refuse or
    store as data. A cube's chunks carry checksums of their own.
    """
    return {
        name: "when_required"
        for name in ("request_checksum_calculation", "response_checksum_validation")
        if name in Config.OPTION_DEFAULTS and f"AWS_{name.upper()}" not in os.environ
    }


async def _retried(place: str, request: Callable[[], Awaitable[Any]]) -> Any:
    """The answer to a request about `bucket/key`, which is repeated while the service fails."""
    url = f"s3://{place}".rstrip("/")
    for tries in itertools.count():
        try:
            return await request()
        except _UNSIGNED as error:
            raise InputError(
                f"{url}: no usable credentials ({error}). {_SIGN_IN}; for a public bucket, set "
                "FSSPEC_S3_ANON=true."
            ) from None
        except exceptions.ParamValidationError:
            raise InputError(f"{url}: not a valid name. Write s3://BUCKET/PATH.") from None
        except (OSError, exceptions.BotoCoreError, *_NETWORK) as error:
            if not _may_pass(error):
                if isinstance(error, OSError):
                    raise
                raise OSError(errno.EIO, str(error), url) from error
            if tries == len(RETRY_PAUSES):
                raise _unreachable(url, error) from None
        # Workers that failed together should not come back together.
        await asyncio.sleep(RETRY_PAUSES[tries] * random.uniform(0.5, 1.5))


def _status(error: BaseException) -> int:
    """The HTTP status behind an error that s3fs has translated, or 0."""
    response = getattr(error.__cause__, "response", None) or {}
    return response.get("ResponseMetadata", {}).get("HTTPStatusCode", 0)


def _may_pass(error: BaseException) -> bool:
    """Whether the service or the network is at fault, and not the request."""
    status = _status(error)
    if isinstance(error, exceptions.SSLError):
        return False
    return isinstance(error, _NETWORK) or status in (408, 429) or (status >= 500 and status != 501)


def _unreachable(url: str, error: BaseException) -> StorageError:
    cause = str(getattr(error, "strerror", None) or error) or type(error).__name__
    if status := _status(error):
        cause = f"HTTP {status}: {cause}"
    return StorageError(
        f"{url}: cannot reach the storage ({cause.rstrip('.')}). Run again later: finished blocks "
        "are kept. If it lasts, check AWS_ENDPOINT_URL, AWS_DEFAULT_REGION and the network."
    )
