"""The engine: a run as a series of rounds, recorded or live. See docs/architecture.md."""
