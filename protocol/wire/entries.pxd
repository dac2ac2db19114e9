cimport cython

@cython.locals(nonzero=int)
cpdef bint gather(const double[:, ::1] table, const int[::1] rows, const Py_ssize_t[::1] entries,
                  const Py_ssize_t[::1] zeros, double[:, ::1] out)
cpdef void scatter(const double[:, ::1] numbers, const Py_ssize_t[::1] sources, double[:, ::1] out)
