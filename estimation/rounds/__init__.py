"""A run cut into rounds: the estimates of one round, and the smoother that joins them. See docs/methods.md."""
