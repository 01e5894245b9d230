"""The ways from a gather to its Radon panel.

Decibels in a constant's docstring are those of benchmarks/papers/five_solvers.py.
"""
