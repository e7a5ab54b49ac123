# The covariance J inverse(-H) J' of a few well identified parameters, which in NumPy took an eighth of a small fit.

from libc.math cimport sqrt

cdef enum:
    FEW = 16


def plain_covariance(hessian, jacobian, point, free, double least_information, double flat):
    """Over the `free` coordinates, or None if there are many, or if any direction among them could be flat.

    A coordinate needs `least_information` over its own size. A direction is flat if its information is below `flat`,
    with each coordinate's own scaled to 1.
    """
    cdef cnp.ndarray second = with_axes(hessian, 2), slopes = with_axes(jacobian, 2)
    cdef cnp.ndarray at = with_axes(point, 1), chosen = with_axes(free, 1)
    cdef int size = at.shape[0], count = 0, i, j, k
    if not size == chosen.shape[0] == second.shape[0] == second.shape[1] == slopes.shape[0] == slopes.shape[1]:
        raise ValueError("expected a Hessian and a Jacobian for the point")
    if size > FEW:
        return None
    cdef int places[FEW]
    cdef double factor[FEW][FEW]  # Cholesky's, of the information
    cdef double inverse[FEW][FEW]  # of that factor
    cdef double roots[FEW][FEW]  # of the covariance
    cdef double own[FEW]
    cdef double entry, trace = 0
    for i in range(size):
        if doubles(chosen)[i]:
            places[count], own[count] = i, -doubles(second)[i * size + i]
            if not own[count] * (1 + doubles(at)[i] * doubles(at)[i]) > least_information:
                return None
            count += 1
    for i in range(count):
        for j in range(i + 1):
            entry = -doubles(second)[places[i] * size + places[j]]
            for k in range(j):
                entry -= factor[i][k] * factor[j][k]
            factor[i][j] = sqrt(entry) if j == i else entry / factor[j][j]
        for j in range(i + 1):
            entry = j == i
            for k in range(j, i):
                entry -= factor[i][k] * inverse[k][j]
            inverse[i][j] = entry / factor[i][i]
            trace += inverse[i][j] * inverse[i][j] * own[j]
    # No direction has less information than one over this trace, which is NaN if some has less than none.
    if not trace * flat < 1:
        return None
    cdef cnp.ndarray cov = cnp.PyArray_ZEROS(2, second.shape, cnp.NPY_DOUBLE, False)
    for i in range(size):
        for j in range(count):
            roots[i][j] = 0
            for k in range(j + 1):
                roots[i][j] += inverse[j][k] * doubles(slopes)[i * size + places[k]]
        for j in range(i + 1):
            for k in range(count):
                doubles(cov)[i * size + j] += roots[i][k] * roots[j][k]
            doubles(cov)[j * size + i] = doubles(cov)[i * size + j]
    return cov
