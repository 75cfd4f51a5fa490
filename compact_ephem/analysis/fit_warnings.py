"""Warnings of a fit that went through but misleads. Each fitter supplies its own remedy."""

import warnings

import numpy as np
from numpy.polynomial import chebyshev

from ..model.layers import SeriesLayer
from .sampling import FitWarning, SampledSignal

# Both are tuned: stricter values warn of more fits that serve their purpose.
_LEAST_EXPLAINED = 0.5  # of the signal's variance
_MOST_TERM_POWER = 4.0  # the terms' summed mean squares, over that of the signal; orthogonal terms give 1
_NODES = np.linspace(-1, 1, 257)  # where an amplitude's mean square is taken


def warn_if_little_explained(samples: SampledSignal, rms_error: float, remedy: str, stacklevel: int) -> None:
    """Warn if the fit leaves most of the signal's variance. `stacklevel` is as the caller would give it."""
    scale = float(np.abs(samples.y).max())
    spread = scale * float(np.std(samples.y / scale)) if scale else 0.0
    if spread <= 1e-12 * scale:  # a constant has nothing to explain
        return
    explained = 1 - (rms_error / spread) ** 2
    if explained < _LEAST_EXPLAINED:
        message = f"the fit explains only {max(explained, 0):.0%} of the signal's variance: {remedy}"
        warnings.warn(message, FitWarning, stacklevel=stacklevel + 1)


def warn_if_terms_cancel(samples: SampledSignal, layer: SeriesLayer, remedy: str, stacklevel: int) -> None:
    """Warn if the terms are together much larger than their sum, so that their amplitudes mean nothing."""
    scale = float(np.abs(samples.y).max())
    if not scale or not len(layer.degrees):
        return
    amplitudes = np.split(layer.amplitudes / scale, np.cumsum(layer.degrees + 1)[:-1])
    powers = np.array([np.mean(np.abs(chebyshev.chebval(_NODES, each)) ** 2) for each in amplitudes])
    ratio = powers.sum() / (2 if layer.real else 1) / np.mean(np.abs(samples.y / scale) ** 2)
    if ratio > _MOST_TERM_POWER:
        message = (
            f"large terms cancel: together they have {ratio:.3g} times the signal's power, so their sum "
            f"holds, but their amplitudes are not those of real lines: {remedy}"
        )
        warnings.warn(message, FitWarning, stacklevel=stacklevel + 1)
