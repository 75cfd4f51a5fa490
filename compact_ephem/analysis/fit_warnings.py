"""Warnings of a fit that went through but misleads. Each fitter supplies its own remedy."""

import warnings

import numpy as np
from numpy.polynomial import chebyshev

from ..model.layers import SeriesLayer
from .sampling import FitWarning, SampledSignal

# Both are tuned: stricter values warn of more fits that serve their purpose.
LEAST_EXPLAINED = 0.5  # of the signal's variance
MOST_TERM_POWER = 4.0  # the terms' summed mean squares, over that of the signal; orthogonal terms give 1
ROUNDING = 1e-12  # of the signal's largest value: what varies less has nothing to explain
_NODES = np.linspace(-1, 1, 257)  # where an amplitude's mean square is taken


def little_explained(share: float, remedy: str) -> str:
    return f"the fit explains only {max(share, 0):.0%} of the signal's variance: {remedy}"


def cancelling(ratio: float, remedy: str) -> str:
    return (
        f"large terms cancel: together they have {ratio:.3g} times the signal's power, so their sum "
        f"holds, but their amplitudes are not those of real lines: {remedy}"
    )


def warn_if_little_explained(samples: SampledSignal, rms_error: float, remedy: str, stacklevel: int) -> None:
    """Warn if the fit leaves most of the signal's variance. `stacklevel` is as the caller would give it."""
    scale = float(np.abs(samples.y).max())
    spread = scale * float(np.std(samples.y / scale)) if scale else 0.0
    if spread <= ROUNDING * scale:
        return
    explained = 1 - (rms_error / spread) ** 2
    if explained < LEAST_EXPLAINED:
        warnings.warn(little_explained(explained, remedy), FitWarning, stacklevel=stacklevel + 1)


def warn_if_terms_cancel(samples: SampledSignal, layer: SeriesLayer, remedy: str, stacklevel: int) -> None:
    """Warn if the terms are together much larger than their sum, so that their amplitudes mean nothing."""
    scale = float(np.abs(samples.y).max())
    if not scale or not len(layer.degrees):
        return
    amplitudes = np.split(layer.amplitudes / scale, np.cumsum(layer.degrees + 1)[:-1])
    powers = np.array([np.mean(np.abs(chebyshev.chebval(_NODES, each)) ** 2) for each in amplitudes])
    ratio = powers.sum() / (2 if layer.real else 1) / np.mean(np.abs(samples.y / scale) ** 2)
    if ratio > MOST_TERM_POWER:
        warnings.warn(cancelling(ratio, remedy), FitWarning, stacklevel=stacklevel + 1)
