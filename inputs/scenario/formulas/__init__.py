"""A scenario's formulas. They are parsed against a short list of operators and functions, and never run as Python."""
