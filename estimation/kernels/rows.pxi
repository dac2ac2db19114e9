# What the names of rows.py mean in a compiled kernel. Each kernel's .pxd or .pyx file includes this.
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport NAN, fabs, log, sqrt

ctypedef Py_ssize_t Size
ctypedef double Real
ctypedef double* Numbers
ctypedef const int* Positions
ctypedef int* Slots
ctypedef const unsigned char* Flags
ctypedef unsigned char* OutFlags

cdef extern from "rows.h" nogil:
    ctypedef int Dispatched "PER_PROCESSOR int"
    double* at "row_at"(double*, Size)
    void clear "row_clear"(Size, double*)
    void copy "row_copy"(Size, double*, double*)
    void divide "row_divide"(Size, double*, double)
    void scale "row_scale"(Size, double, double*, double*)
    void add "row_add"(Size, double, double*, double*)
    void add_dense "row_add_dense"(Size, double, double*, double*)
    void add_square "row_add_square"(Size, double, double*, double*)
    void times "row_times"(Size, double*, double*, double*)
    void dots "row_dots"(Size, Size, double*, Size, double*, double*)
    double kept "row_kept"(double, unsigned char)
    void mix "row_mix"(Size, Size, double*, Size, double*, Size, double*)
    void mix_dense "row_mix_dense"(Size, Size, double*, Size, double*, Size, double*)
    double dot_of_sizes "row_dot_of_sizes"(Size, double*, double*)
    double largest_in "row_largest"(Size, double*)
    double dot "row_dot"(Size, double*, double*)

cdef extern from "blocks.h" nogil:
    double* NOTHING "NULL"
    void product "block_product"(Size, Size, Size, double*, Size, Size, double*, Size, double*, double, double*)
    Size solve_fours "block_solve_fours"(Size, double*, const int*, double*)
    void symmetric_product "block_symmetric"(Size, Size, double*, Size, Size, double*, Size, double*, double, double*)
    void transpose "block_transpose"(Size, Size, double*, Size, double*, Size)
    void mirror "block_mirror"(Size, double*, Size, double*, Size)
    void invert "block_invert"(bint, Size, double*, double*, double*)

cdef inline void* address(object array, Size size, char code, char twin) except? NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bint fits = view.itemsize == size and (view.format[0] == code or view.format[0] == twin)
    cdef void* start = view.buf
    PyBuffer_Release(&view)  # the caller keeps the array alive
    if not fits:
        raise TypeError(f"a kernel cannot take an array of {array.dtype} here")
    return start

cdef inline double* numbers(object array) except? NULL:
    return <double*>address(array, 8, b'd', b'd')

cdef inline double* on_a_cache_line(double* row) noexcept:
    return <double*>((<size_t>row + 63) & ~<size_t>63)

cdef inline int* positions(object array) except? NULL:
    return <int*>address(array, 4, b'i', b'l')

cdef inline unsigned char* flags(object array) except? NULL:
    return <unsigned char*>address(array, 1, b'?', b'?')
