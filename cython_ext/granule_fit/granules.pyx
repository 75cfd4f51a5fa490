"""The loops of planning, fitting, rounding and certifying granules. A small body has too little work for NumPy.

States have shape (..., 3, components): a value and its first two derivatives, in one to three components.
"""

import numpy as np

cimport cython
cimport numpy as cnp
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite, ldexp, log2, nextafter, rint, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from kernels cimport Wide, ce_rotate, ce_simd_level, two_sum, wide, wide_add, wide_divide, wide_multiply

cnp.import_array()

cdef extern from "granules.h" nogil:
    enum: CE_NODES_AT_ONCE, CE_MAX_COUNT, CE_MIN_COUNT
    ctypedef struct ce_triple:
        pass
    double ce_resampled_norm(int level, const float* values, int count, const float* matrix, int nodes)
    void ce_sum_expansion(int level, const ce_triple* c, int count, double x, double rate, ce_triple* state)
    void ce_cosine_transform(int level, ce_triple* values, int count, const double* cosines, ce_triple* coefficients)
    void ce_prepare(int count)
    void ce_mend(const int64_t* units, const int64_t* left, const int64_t* right, double left_ratio,
                 double right_ratio, int components, int count, double step, ce_triple* c)
    void ce_split(const ce_triple* c, int count, int levels, double floor, const int64_t* parts,
                  int64_t wanted, ce_triple* out, int64_t stride)
    int ce_trim(ce_triple* c, int count, const double* slack)

cdef int LEVEL = ce_simd_level()


cdef cnp.ndarray doubles(cnp.npy_intp first, cnp.npy_intp second=-1, cnp.npy_intp third=-1):
    """`np.empty` of one to three axes, without the cost of a Python call."""
    cdef cnp.npy_intp shape[3]
    shape[0], shape[1], shape[2] = first, second, third
    return cnp.PyArray_EMPTY(1 + (second >= 0) + (third >= 0), shape, cnp.NPY_DOUBLE, 0)


cdef inline double* data(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)


cdef inline int require(bint condition, str problem) except -1:
    if not condition:
        raise ValueError(problem)
    return 0


cdef inline int check_states(Py_ssize_t orders, Py_ssize_t components) except -1:
    return require(orders == 3 and 1 <= components <= 3, "states must have shape (..., 3, 1 to 3)")


cdef inline double squared_norm(const double* vector, Py_ssize_t components) noexcept nogil:
    cdef double total = 0
    cdef Py_ssize_t axis
    for axis in range(components):
        total += vector[axis] * vector[axis]
    return total


include "times.pxi"
include "states.pxi"
include "fitting.pxi"
include "rounding.pxi"
include "bounds.pxi"
