"""A scenario's `sensors`: what they read, and how their noises and offsets go."""
