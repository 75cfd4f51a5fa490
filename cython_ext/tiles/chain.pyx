# cython: auto_pickle=False
"""Evaluation without the GIL: tables, chains of them, and the calls of a body. What is missing is left to Python.

The parts are one module because each module costs time to import.
"""

import os
from collections import deque

import numpy as np

from ..model.errors import FormatError, InputError

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from cpython.long cimport PyLong_AsLongLongAndOverflow, PyLong_CheckExact
from libc.math cimport INFINITY, copysign, fabs, isinf, nextafter
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t, uintptr_t
from libc.stdlib cimport calloc, free
from libc.string cimport memset

from kernels cimport *

cnp.import_array()

cdef extern from "evaluate.h" nogil:
    enum: CE_ZERO_TILE, CE_MOST_SHARED
    ctypedef struct ce_triple:
        pass
    ctypedef struct ce_tile:
        double mid_hi, mid_lo, scale
        int64_t count
    ctypedef struct ce_grid:
        double origin_hi, origin_lo, ticks_per_unit, last_tile
        int64_t tiles, granules
        const double* ticks
        uintptr_t* slots
        uint8_t* zeros
    ctypedef struct ce_term:
        const ce_grid* grid
        ce_sum* sum
        double factor
        int shared, number
        void* table
    ctypedef struct ce_piece:
        double start_hi, start_lo, stop_hi, stop_lo
        const ce_term* terms
        int64_t term_count
    ctypedef struct ce_chain:
        const ce_piece* pieces
        int64_t piece_count
    ctypedef struct ce_chains:
        const ce_chain* bodies
        int64_t body_count
        int shared_count, level
        bint converts
        double rotation[9]
        double scales[3]
    const ce_tile* CE_SLOT_TILE(uintptr_t slot)
    int32_t ce_tile_at(const ce_grid* grid, double hi, double lo)
    const ce_piece* ce_piece_at(const ce_chain* chain, double hi, double lo)
    size_t ce_shared_rows_bytes(const ce_chains* chains, int64_t total)
    int64_t ce_evaluate_batch(const ce_chains* chains, const double* t, const double* dt, bint dt_varies, int64_t total,
                              int first, int orders, bint may_sum, double* shared_rows, double* out)

cdef extern from "single_date.h" nogil:
    bint ce_allocate_steps(ce_chains* chains, int64_t tables, int64_t terms)
    void ce_free_steps(ce_chains* chains)
    bint ce_evaluate_one(ce_chains* chains, double t, double dt, int first, int orders, double* out)


def simd_level():
    return ("portable", "avx2", "avx512")[ce_simd_level()]


include "tables.pxi"
include "slabs.pxi"
include "reclamation.pxi"
include "expansions.pxi"
include "tile_tables.pxi"
include "chains.pxi"
include "calls.pxi"
