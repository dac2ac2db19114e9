# One compiled module, so that the C compiler can inline across the files.
from libc.math cimport acos, asin, atan, atan2, cos, cosh, exp, hypot, rint, sin, sinh, tan, tanh
from libc.math cimport log as logarithm
from libc.math cimport pow as power

include "rows.pxi"
include "programs.py"
include "workspace.py"
include "factor.py"
include "mean.py"
include "predictions.py"
include "unfactored.py"
include "small.py"
include "flow.py"
include "linearising.py"
include "motion.py"
include "gating.py"
include "sweep.py"
