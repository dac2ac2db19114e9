"""Kinds of scenario beyond the linear model with sensors. loader.py names the key that marks each."""
