"""The FFT of a long array, quickly and in little memory.

SciPy keeps the plans of its last sixteen lengths, each as large as the array, and needs as much again to
work in. It also uses SIMD only across several transforms. So a long transform is made of short ones, by
Bailey's four steps (J. Supercomputing 4, 23).
"""

import numpy as np
import scipy.fft

_LONGEST_DIRECT = 1 << 18  # Tuned: up to this length, one transform is quicker.
_COLUMNS = 256  # Tuned: it must divide the length, and fewer would make longer columns.
_ROWS_AT_ONCE = 64  # Tuned: so that a batch stays in the processor's cache


def spectrum_of(values: np.ndarray) -> np.ndarray:
    """The FFT of `values`, which are used up, in their precision. For real values, it ends at Nyquist's
    frequency.
    """
    count, is_real = len(values), np.isrealobj(values)
    transform = scipy.fft.rfft if is_real else scipy.fft.fft
    if count <= _LONGEST_DIRECT or count % _COLUMNS:
        return transform(values, overwrite_x=True)
    table, height = transform(values.reshape(-1, _COLUMNS), axis=0, overwrite_x=True), count // _COLUMNS
    kept = _COLUMNS // 2 + 1 if is_real else _COLUMNS
    spectrum = np.empty((kept, height), table.dtype)
    angles = -2j * np.pi / count * np.arange(_COLUMNS)
    twiddles = np.exp(np.arange(_ROWS_AT_ONCE)[:, None] * angles).astype(table.dtype)
    for first in range(0, len(table), _ROWS_AT_ONCE):
        rows = table[first : first + _ROWS_AT_ONCE]
        rows *= twiddles[: len(rows)]
        rows *= np.exp(first * angles).astype(table.dtype)
        rows[:] = scipy.fft.fft(rows, overwrite_x=True)
        spectrum[:, first : first + len(rows)] = rows[:, :kept].T
    if is_real:  # bin k is the conjugate of bin count − k
        np.conjugate(table[height - len(table) : 0 : -1, : -kept - 1 : -1].T, out=spectrum[:, len(table) :])
    return spectrum.ravel()[: count // 2 + 1 if is_real else count]
