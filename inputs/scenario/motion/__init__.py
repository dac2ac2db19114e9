"""A scenario's `model`: how the state moves."""
