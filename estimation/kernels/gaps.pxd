include "rows.pxi"
