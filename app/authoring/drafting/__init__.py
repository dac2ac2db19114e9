"""Draft a scenario from data files: a sensor for each file, a model that suits them, and noises guessed from them."""
