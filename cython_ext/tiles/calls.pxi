# The methods that a body and a group share.

cdef extern from "spare_results.h":
    ctypedef struct ce_spare_results:
        pass
    object ce_single_result(ce_spare_results* spares, int dimensions, cnp.npy_intp* shape)
    void ce_release_results(ce_spare_results* spares)

cdef enum:
    SHORT_BATCH = 16384  # dates; a longer batch hardly notices the cost of going through Python


cdef object ONE = 1


cdef inline bint as_number(value, double* number) noexcept:
    cdef int overflow = 0
    if PyFloat_Check(value):
        number[0] = PyFloat_AS_DOUBLE(value)
        return True
    if not PyLong_CheckExact(value):
        return False
    number[0] = PyLong_AsLongLongAndOverflow(value, &overflow)
    return not overflow


cdef inline bint is_short_vector(value) noexcept:
    return (
        cnp.PyArray_CheckExact(value)
        and cnp.PyArray_NDIM(value) == 1
        and cnp.PyArray_TYPE(value) == cnp.NPY_DOUBLE
        and cnp.PyArray_ISCARRAY_RO(value)
        and cnp.PyArray_DIM(value, 0) <= SHORT_BATCH
    )


cdef inline double* data_of(array) noexcept:
    return <double*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef class Calls:
    """Plain calls end here, with no Python frame. The rest, and those that lack something, go to `_evaluate`."""

    cdef Chains chains
    cdef bint is_group
    cdef ce_spare_results spares

    def __init__(self, Chains chains not None, bint is_group):
        if not chains.chains.body_count or (chains.chains.body_count > 1 and not is_group):
            raise ValueError("only a group has several bodies")
        self.chains, self.is_group = chains, is_group

    def __dealloc__(self):
        ce_release_results(&self.spares)

    @cython.final
    cdef inline call(self, jd, jd2, int first, int orders, out, threads, scale):
        cdef double date = 0, offset = 0
        cdef cnp.npy_intp count
        cdef cnp.npy_intp shape[3]
        cdef const double* offsets = &offset
        if (
            out is None and threads is None and scale is None
            and self.chains is not None and not self.chains.cache.closed
        ):
            shape[1] = self.chains.chains.body_count
            shape[1 + self.is_group] = 3 * orders
            if as_number(jd, &date):
                if as_number(jd2, &offset):
                    result = ce_single_result(&self.spares, 1 + self.is_group, shape + 1)
                    if ce_evaluate_one(&self.chains.chains, date, offset, first, orders, data_of(result)):
                        return result
            elif is_short_vector(jd):
                shape[0] = count = cnp.PyArray_DIM(jd, 0)
                if is_short_vector(jd2) and cnp.PyArray_DIM(jd2, 0) == count:
                    offsets = data_of(jd2)
                if offsets != &offset or as_number(jd2, &offset):
                    result = cnp.PyArray_SimpleNew(2 + self.is_group, shape, cnp.NPY_DOUBLE)
                    if count == self.chains.run_slices(
                        data_of(jd), offsets, offsets != &offset, count, first, orders, False, data_of(result)
                    ):
                        return result
        return self._evaluate(jd, jd2, first, orders, out, threads, scale)

    def position(self, jd, jd2=0.0, *, out=None, threads=None, scale=None):
        """The position at the dates `jd + jd2`.

        Parameters
        ----------
        jd : float, array or time
            Julian dates in TDB, of any shape; or Astropy or Skyfield times; or, with `scale`, dates in that
            scale as Julian dates, `datetime64` or `datetime`.
        jd2 : float or array, optional
            Days that are added to `jd` without losing a digit of either.
        out : array, optional
            A C-contiguous float64 array of the result's shape, to fill.
        threads : int, optional
            The threads that share a large batch. The default is one.
        scale : str, optional
            The dates' time scale: "utc", "tai", "tt", "gps", "tcg", "tcb" or "tdb".

        Returns
        -------
        array, shape ``np.shape(jd) + (3,)``
            In km, or in au. A group has one more axis before the last, for its bodies.

        Raises
        ------
        CoverageError
            If a date is not held, or is NaN.
        InputError
            If an argument is not understood.

        Examples
        --------
        >>> import compact_ephem as ce
        >>> moon = ce.builtin().body("moon", center="earth")
        >>> moon.position(2451545.0).round()
        array([-291608., -266717.,  -76102.])
        """
        return self.call(jd, jd2, 0, 1, out, threads, scale)

    def velocity(self, jd, jd2=0.0, *, out=None, threads=None, scale=None):
        """The velocity at the dates `jd + jd2`.

        Parameters
        ----------
        jd : float, array or time
            Julian dates in TDB, of any shape; or Astropy or Skyfield times; or, with `scale`, dates in that
            scale as Julian dates, `datetime64` or `datetime`.
        jd2 : float or array, optional
            Days that are added to `jd` without losing a digit of either.
        out : array, optional
            A C-contiguous float64 array of the result's shape, to fill.
        threads : int, optional
            The threads that share a large batch. The default is one.
        scale : str, optional
            The dates' time scale: "utc", "tai", "tt", "gps", "tcg", "tcb" or "tdb".

        Returns
        -------
        array, shape ``np.shape(jd) + (3,)``
            In km/s, or in au/day. A group has one more axis before the last, for its bodies.

        Raises
        ------
        CoverageError
            If a date is not held, or is NaN.
        InputError
            If an argument is not understood.

        Examples
        --------
        >>> import compact_ephem as ce
        >>> moon = ce.builtin().body("moon", center="earth")
        >>> moon.velocity(2451545.0).round(3)
        array([ 0.644, -0.666, -0.301])
        """
        return self.call(jd, jd2, 1, 1, out, threads, scale)

    def acceleration(self, jd, jd2=0.0, *, out=None, threads=None, scale=None):
        """The acceleration at the dates `jd + jd2`.

        Parameters
        ----------
        jd : float, array or time
            Julian dates in TDB, of any shape; or Astropy or Skyfield times; or, with `scale`, dates in that
            scale as Julian dates, `datetime64` or `datetime`.
        jd2 : float or array, optional
            Days that are added to `jd` without losing a digit of either.
        out : array, optional
            A C-contiguous float64 array of the result's shape, to fill.
        threads : int, optional
            The threads that share a large batch. The default is one.
        scale : str, optional
            The dates' time scale: "utc", "tai", "tt", "gps", "tcg", "tcb" or "tdb".

        Returns
        -------
        array, shape ``np.shape(jd) + (3,)``
            In km/s², or in au/day². A group has one more axis before the last, for its bodies.

        Raises
        ------
        CoverageError
            If a date is not held, or is NaN.
        InputError
            If an argument is not understood.

        Examples
        --------
        >>> import compact_ephem as ce
        >>> moon = ce.builtin().body("moon", center="earth")
        >>> moon.acceleration([2451545.0, 2451546.0]).shape
        (2, 3)
        """
        return self.call(jd, jd2, 2, 1, out, threads, scale)

    def state(self, jd, jd2=0.0, order=1, *, out=None, threads=None, scale=None):
        """The position and its derivatives, side by side, at the dates `jd + jd2`.

        Parameters
        ----------
        jd : float, array or time
            Julian dates in TDB, of any shape; or Astropy or Skyfield times; or, with `scale`, dates in that
            scale as Julian dates, `datetime64` or `datetime`.
        jd2 : float or array, optional
            Days that are added to `jd` without losing a digit of either.
        order : {0, 1, 2}, optional
            The highest derivative. The default gives position and velocity.
        out : array, optional
            A C-contiguous float64 array of the result's shape, to fill.
        threads : int, optional
            The threads that share a large batch. The default is one.
        scale : str, optional
            The dates' time scale: "utc", "tai", "tt", "gps", "tcg", "tcb" or "tdb".

        Returns
        -------
        array, shape ``np.shape(jd) + (3 * order + 3,)``
            In km, km/s and km/s², or in au and days. A group has one more axis before the last, for its bodies.

        Raises
        ------
        CoverageError
            If a date is not held, or is NaN.
        InputError
            If an argument is not understood.

        Examples
        --------
        >>> import compact_ephem as ce
        >>> moon = ce.builtin().body("moon", center="earth")
        >>> moon.state([2451545.0, 2451546.0], order=2).shape
        (2, 9)
        """
        if order is ONE or order == 1:
            return self.call(jd, jd2, 0, 2, out, threads, scale)
        if order == 0 or order == 2:
            return self.call(jd, jd2, 0, 3 if order else 1, out, threads, scale)
        raise InputError(f"order must be 0, 1 or 2, not {order!r}")
