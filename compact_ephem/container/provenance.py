"""Provenance as JSON, which a `.ceph` file compresses."""

import json
import zlib
from dataclasses import asdict

from ..model.errors import FormatError, InputError
from ..model.tracks import Origin, Provenance

MAX_JSON_BYTES = 1 << 26


def provenance_json(provenance: Provenance) -> bytes:
    text = json.dumps(asdict(provenance), separators=(",", ":"), allow_nan=False).encode()
    if len(text) > MAX_JSON_BYTES:
        raise InputError(f"the sources' comments and constants exceed {MAX_JSON_BYTES} bytes")
    return text


def parse_provenance(text: bytes) -> Provenance:
    try:
        document = json.loads(text)
        sources = tuple(
            Origin(
                str(source["name"]),
                str(source["sha256"]),
                str(source["comments"]),
                {name: float(value) for name, value in source["constants"].items()},
            )
            for source in document["sources"]
        )
        return Provenance(sources, dict(document["options"]))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError) as error:
        raise FormatError("the provenance is not valid") from error


def encode_provenance(provenance: Provenance) -> bytes:
    return zlib.compress(provenance_json(provenance), 9)


def decode_provenance(data: memoryview) -> Provenance:
    try:
        return parse_provenance(zlib.decompressobj().decompress(data, MAX_JSON_BYTES))
    except zlib.error as error:
        raise FormatError("the provenance is not valid") from error
