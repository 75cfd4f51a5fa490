# cython: auto_pickle=False
"""The entropy coders of spec/, and the reading of a `.ceph` file's blocks.

They are one module because each module costs time to import.
"""

from collections import deque
from zlib import crc32

import numpy as np

from ..model import checks as limits
from ..model.errors import FormatError, in_file
from ..model.layers import MAX_DEGREE, MIN_GRANULE_DEGREE, GranuleLayer, RecordLayer, SeriesLayer
from ..model.tracks import BodyLabel, Bounds, Evidence, Reference, Segment, SignalLabel, Track

cimport cython
cimport numpy as cnp
from cpython.buffer cimport PyBuffer_IsContiguous
from cpython.memoryview cimport PyMemoryView_Check, PyMemoryView_GET_BUFFER
from cpython.object cimport PyObject_GenericSetAttr
from cpython.pystate cimport PyThreadState
from cpython.unicode cimport PyUnicode_DecodeUTF8
from libc.math cimport fabs, isfinite
from libc.stdint cimport INT32_MAX, INT64_MAX, UINT32_MAX, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

cnp.import_array()

cdef extern from *:
    """
    /* A decoder keeps its stream in registers only if all its small functions are inlined. */
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline, unused))
    """
    int __builtin_clzll(unsigned long long) nogil
    int __builtin_ctzll(unsigned long long) nogil
    bint unlikely(bint) nogil
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState* state)

include "range_coder.pxi"
include "integers.pxi"
include "prediction.pxi"
include "terms.pxi"
include "unpacker.pxi"
include "blocks.pxi"
include "index.pxi"
include "chunks.pxi"
include "checks.pxi"
include "tracks.pxi"
