include "rows.pxi"
from libc.math cimport atan2, remainder, sqrt
