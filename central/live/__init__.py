"""The centre of a live run, which fuses readings as they come."""
