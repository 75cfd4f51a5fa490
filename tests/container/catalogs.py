"""Arbitrary valid catalogues, and a way to compare two."""

from dataclasses import fields, is_dataclass

import numpy as np
from hypothesis import strategies as st

from compact_ephem.model.layers import GranuleLayer, SeriesLayer
from compact_ephem.model.tracks import (
    BodyLabel,
    Bounds,
    Catalog,
    Origin,
    Provenance,
    Reference,
    Segment,
    SignalLabel,
    Track,
)

SPAN = (-1e6, 3e6)


def granules(random, components, count, degree, bits=20, varying=False):
    units = random.integers(-(2**bits), 2**bits, (count, components, degree + 1))
    units *= random.integers(0, 3, (count, 1, 1)) if bits < 60 else 1
    ticks = np.cumsum([0, 2, *random.integers(1, 3, count - 1)]) if varying else None
    return GranuleLayer(*SPAN, 2.0**-bits, units, ticks)


def series(random, terms, real, fundamentals=0, step=0.0):
    degrees = random.integers(0, 4, terms)
    parts = random.normal(size=(terms + degrees.sum(), 2))
    cycles = random.uniform(-20, 20, terms)
    if step:
        parts, cycles = np.rint(parts / step) * step + 0.0, np.rint(cycles / step) * step + 0.0
    phases = {}
    if fundamentals:
        phases["phases"] = random.normal(size=(fundamentals, 3))
        phases["multipliers"] = random.integers(-3, 4, (terms, fundamentals))
    amplitudes = parts.view(np.complex128).ravel()
    return SeriesLayer(*SPAN, cycles, degrees, amplitudes, real, step=step, cycle_step=step, **phases)


@st.composite
def _segments(draw, label):
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    layers = [
        series(
            random,
            draw(st.integers(0, 20)),
            label.components == 1 or draw(st.booleans()),
            draw(st.integers(0, 2)),
            draw(st.sampled_from([0.0, 1e-4])),
        )
        for _ in range(draw(st.integers(0, 2)))
    ]
    if draw(st.booleans()):
        shape = draw(st.integers(1, 60)), draw(st.sampled_from([5, 13, 255])), draw(st.integers(0, 62))
        layers.append(granules(random, label.components, *shape, not layers and draw(st.booleans())))
    body = {}
    if isinstance(label, BodyLabel):
        body["center"] = 0
        body["rotation"] = np.linalg.qr(random.normal(size=(3, 3)))[0] if draw(st.booleans()) else None
        body["references"] = (Reference(10, 0, random.normal()),) * draw(st.integers(0, 2))
    sizes = Bounds(*random.random(3)), Bounds(*random.uniform(1e-9, 1e-6, 3))
    return Segment(0.0, 1e6, tuple(layers), bounds=sizes[0], slack=sizes[1], evidence="sampled", **body)


@st.composite
def catalogs(draw):
    text = st.text(max_size=8)
    bodies = st.builds(BodyLabel, st.integers(-(2**31) + 1, -1), st.just(""))
    signals = st.builds(SignalLabel, st.text(min_size=1, max_size=8), st.booleans(), text, text)
    labels = draw(st.lists(bodies | signals, max_size=3, unique_by=lambda label: label[0]))
    tracks = [Track(own, tuple(draw(st.lists(_segments(own), min_size=1, max_size=2)))) for own in labels]
    sun = Track(BodyLabel(10, "Our Star"), (Segment(*SPAN, center=0),))
    provenance = Provenance((Origin(draw(text), "ab", draw(text), {"AU": 1.5e8}),), {"tol": "1m"})
    return Catalog((sun, *tracks), provenance)


def plain(value):
    """Nested lists that are equal where two parts of the model are."""
    if is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in fields(value)]
    if hasattr(value, "shape") and len(value.shape):
        return value[np.arange(value.shape[0])].tolist()
    return [plain(item) for item in value] if isinstance(value, tuple) else value
