"""The shipped examples: scenario files and their data."""
