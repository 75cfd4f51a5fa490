"""A series layer in a `.ceph` file: see spec/series-block.md."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._native.codec import MAX_PACKED_VALUES, Unpacker, check_packed_count, decode_terms, encode_terms
from ...model.checks import LARGEST, MAX_PHASES, check_series
from ...model.errors import FormatError, InputError
from ...model.layers import SeriesLayer

if TYPE_CHECKING:
    from collections.abc import Callable

    from ...numerics.array_types import Float64Array, Int64Array

_MAX_FINE_BITS = 62
_TERMS_WORTH_DEFERRING = 256
_LARGEST_MULTIPLE = 2.0**62
_CELL_CYCLES = 0.5  # terms that are closer than this can hardly be told apart


def _multiples(values: Float64Array, step: float) -> Int64Array | None:
    """The integers that give `values` when multiplied by `step`, unless that is zero."""
    if not step:
        return None
    with np.errstate(over="ignore"):
        whole = np.rint(np.clip(values / step, -_LARGEST_MULTIPLE, _LARGEST_MULTIPLE))
    # From 2⁵¹ up, the quotient's rounding can land on a neighbour.
    spacing = np.maximum(1, np.spacing(np.abs(whole)) / 2)
    for other in [whole + k * spacing for k in (1, -1, 2, -2)]:
        whole = np.where(whole * step == values, whole, other)
    if np.any(whole * step != values) or np.any(np.abs(whole) >= _LARGEST_MULTIPLE):
        raise InputError(f"a series has numbers that are not multiples, under 2**62, of its step {step}")
    return whole.astype(np.int64)


def encode_series(layer: SeriesLayer) -> bytes:
    from .packing import Packer  # here, since reading a file needs none of it

    parts = np.ascontiguousarray(layer.amplitudes, np.complex128).view(np.float64)
    if max(len(parts), layer.multipliers.size) > MAX_PACKED_VALUES or max(layer.phases.shape) > MAX_PHASES:
        raise InputError("a series is too long to be stored")
    cell = math.log2(_CELL_CYCLES) - math.log2(layer.cycle_step or _CELL_CYCLES)
    fine_bits = min(max(round(cell), 0), _MAX_FINE_BITS)
    packer = Packer()
    packer.doubles([layer.start, layer.stop, layer.step, layer.cycle_step])
    for count in (layer.component, layer.real, len(layer.cycles), len(layer.amplitudes), fine_bits):
        packer.count(count)
    whole = _multiples(parts, layer.step), _multiples(layer.cycles, layer.cycle_step)
    for stream in encode_terms(np.array(layer.degrees, np.int64), *whole, fine_bits):
        packer.blob(stream)
    if not layer.step:
        packer.doubles(parts)
    if not layer.cycle_step:
        packer.doubles(layer.cycles)
    packer.count(len(layer.phases))
    if len(layer.phases):
        packer.count(layer.phases.shape[1])
        packer.doubles(layer.phases)
        packer.integers(layer.multipliers, np.full(len(layer.cycles), len(layer.phases)))
    return bytes(packer.data)


def _unpack_phases(unpacker: Unpacker, terms: int) -> tuple[Float64Array, Int64Array]:
    count = unpacker.count("the number of phases", MAX_PHASES)
    if not count:
        return np.zeros((0, 1)), np.zeros((0, 0), np.int64)
    width = unpacker.count("the coefficients of a phase", MAX_PHASES, 1)
    phases = unpacker.doubles(count * width).reshape(count, width)
    return phases, unpacker.integers(terms, count).reshape(terms, count)


def decode_series(
    data: bytes | memoryview, file_name: str = "a file", spend: Callable[[int], None] = lambda numbers: None
) -> SeriesLayer:
    """`spend` is told how many numbers the layer unpacks to, and may refuse them."""
    unpacker = Unpacker(data)
    start, stop, step, cycle_step = unpacker.few_doubles(4)
    component = unpacker.count("the component of a series", 2)
    real = bool(unpacker.count("the flag for a real series", 1))
    terms = unpacker.count("the number of terms", MAX_PACKED_VALUES // 2)
    count = unpacker.count("the number of amplitudes", MAX_PACKED_VALUES // 2, terms)
    fine_bits = unpacker.count("the number of fine bits", _MAX_FINE_BITS)
    coded, plain = unpacker.blob(), unpacker.blob()
    check_packed_count(count if step else terms, len(coded))
    raw_parts = None if step else unpacker.doubles(2 * count)
    raw_cycles = None if cycle_step else unpacker.doubles(terms)
    phases, multipliers = _unpack_phases(unpacker, terms)
    unpacker.finish()

    def term_fields() -> dict[str, Any]:
        if not (decoded := decode_terms(coded, plain, terms, count, step, cycle_step, fine_bits)):
            raise FormatError(f"{file_name}: the terms of a series do not match their length")
        degrees, parts, cycles = decoded
        parts, cycles = raw_parts if parts is None else parts, raw_cycles if cycles is None else cycles
        assert parts is not None
        return {"cycles": cycles, "degrees": degrees, "amplitudes": parts.view(np.complex128)}

    fields: dict[str, Any] = {"start": start, "stop": stop, "real": real, "component": component}
    fields |= {"phases": phases, "multipliers": multipliers, "step": step, "cycle_step": cycle_step}
    # Whole numbers times small steps can break no rule, so they need no check, and can wait. A track is often
    # read only for its span and its centre.
    is_safe = not len(phases) and all(0 < size < LARGEST / 2.0**64 for size in (step, cycle_step))
    if is_safe and terms >= _TERMS_WORTH_DEFERRING:
        layer = SeriesLayer.deferred(term_fields, **fields)
    else:
        check_series(layer := SeriesLayer(**fields, **term_fields()))
    spend(2 * (terms + count) + multipliers.size)
    return layer
