"""The list of checksums that ties each chunk, and each attribute, to its place in one cube.

A chunk ends in the CRC-32C of its own bytes, which any Zarr reader checks. That shows that the
chunk is sound, but not that it belongs where it is. The list records which CRC was written at each
place. It holds no path and no time, so a cube may be moved, and equal cubes have equal lists.
"""

import json
from collections.abc import Mapping
from typing import Any

import google_crc32c

from unecho.core.wording import first_few
from unecho.formats.cube.chunks import damage
from unecho.formats.storage import json_text, read_json

FOLDER = "unecho_checksums"
"""A Zarr group with the list in its attributes. xarray passes over a group without a warning."""
FIRST_FORMAT = 3


def checksum_list(
    attrs: Mapping[str, Any], arrays: Mapping[str, Any], chunks: Mapping[str, bytes]
) -> dict[str, Any]:
    """Return the list's `zarr.json`, from each array's `zarr.json` and its CRCs in C order."""
    stored = json.loads(json_text([attrs, arrays]))
    listed = {
        "metadata": _metadata_checksums(*stored),
        "chunks": {name: crcs.hex() for name, crcs in chunks.items()},
    }
    attributes = listed | {"checksum": _checksum(listed)}
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def chunk_checksums(
    path: str, attrs: Mapping[str, Any], arrays: Mapping[str, Any], required: bool
) -> dict[str, bytes]:
    """Return each array's CRCs, after checking the cube's metadata against the list.

    Attributes and arrays that the user has since added are allowed, and are not covered.
    """
    file = f"{path}/{FOLDER}/zarr.json"
    content = read_json(file)
    if content is None and not required:
        return {}
    listed = (content or {}).get("attributes")
    if not isinstance(listed, dict) or listed.pop("checksum", None) != _checksum(listed):
        raise damage(f"{file}: this file is missing or damaged. It lists the cube's checksums.")
    found = _metadata_checksums(attrs, arrays)
    if "coordinates" not in attrs:  # xarray removes this when it adds an array to a cube.
        listed["metadata"].pop("attribute coordinates", None)
    if changed := [item for item, crc in listed["metadata"].items() if found.get(item) != crc]:
        raise damage(
            f"{path}/zarr.json: this file has been changed, or it and {file} come from different "
            f"cubes. They disagree on {first_few(changed, 3)}."
        )
    return {name: bytes.fromhex(crcs) for name, crcs in listed["chunks"].items()}


def _metadata_checksums(attrs: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, str]:
    """Checksum each item by its value, so that Zarr may write the same metadata in its own way."""
    items = {f"attribute {key}": value for key, value in attrs.items()}
    for name, array in arrays.items():
        keys = "shape", "data_type", "dimension_names", "chunk_grid", "chunk_key_encoding"
        codecs = [
            (codec["name"], codec.get("configuration", {}).get("endian", "little"))
            for codec in array.get("codecs", ())
        ]
        items[f"layout of {name}"] = [*map(array.get, keys), codecs]
        items |= {f"{key} of {name}": value for key, value in array.get("attributes", {}).items()}
    return {item: _checksum(value) for item, value in items.items()}


def _checksum(value: Any) -> str:
    return f"{google_crc32c.value(json.dumps(value, sort_keys=True).encode()):08x}"
