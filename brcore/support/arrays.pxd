# NumPy arrays as pointers, at a fraction of a memoryview's cost for each call and for each module built.

cimport numpy as cnp


cdef inline cnp.ndarray as_doubles(values):
    """A C-ordered array of doubles, copied only if it is not one."""
    if cnp.PyArray_CheckExact(values) and cnp.PyArray_TYPE(values) == cnp.NPY_DOUBLE:
        if cnp.PyArray_ISCARRAY_RO(values):
            return values
    if values is None:
        raise TypeError("expected numbers, got None")
    return cnp.PyArray_FROM_OTF(values, cnp.NPY_DOUBLE, cnp.NPY_ARRAY_IN_ARRAY | cnp.NPY_ARRAY_ENSUREARRAY)


cdef inline cnp.ndarray with_axes(values, int axes):
    cdef cnp.ndarray array = as_doubles(values)
    if cnp.PyArray_NDIM(array) != axes or cnp.PyArray_SIZE(array) >= 2 ** 30:
        raise ValueError(f"expected an array with {axes} axes, got shape {(<object>array).shape}")
    return array


cdef inline double* doubles(cnp.ndarray array) noexcept:
    return <double*>cnp.PyArray_DATA(array)
