"""The centralized filter one step at a time, with no network. Each step is a round of the same estimator."""
