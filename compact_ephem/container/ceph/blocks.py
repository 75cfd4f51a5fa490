"""A block of a `.ceph` file: some bytes, then their CRC-32. `_native.codec.Blocks` reads them."""

import zlib

from ..._native.codec import CHECKSUM_BYTES


def seal(payload: bytes | bytearray) -> bytes:
    return bytes(payload) + zlib.crc32(payload).to_bytes(CHECKSUM_BYTES, "little")
