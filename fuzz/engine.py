"""The thorough phase: libFuzzer, through Atheris. `python -m fuzz` starts it, with any sanitizers."""

import sys
import tempfile
from pathlib import Path
from random import Random

import atheris

from . import guides
from .build import C_READER, use_sanitized_extensions

SANITIZED = ("ceph", "parquet", "spk")  # the others parse in Python alone


def main(name: str, arguments: list[str]) -> None:
    if name in SANITIZED:
        use_sanitized_extensions()
    with atheris.instrument_imports(include=["compact_ephem"], enable_loader_override=False):
        guides.import_guides(name)
    from tests.formats.c_reader import load

    from .targets import targets

    library = load(C_READER) if name == "ceph" else None
    target = targets(library, Path(tempfile.mkdtemp()))[name]
    random = Random()

    def scramble(part: bytes) -> bytes:
        return atheris.Mutate(part, len(part) + 64)

    def mutate(data: bytes, most: int, seed: int) -> bytes:
        return target.mutate(data, random, scramble)[:most]

    atheris.Setup([sys.argv[0], *arguments], target.run, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
