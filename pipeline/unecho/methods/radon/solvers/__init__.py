"""The ways from a gather to its Radon panel.

Where a constant's docstring gives decibels, they are those of docs/experiments.md, "The five
solvers": the match to the true primaries of modelled gathers, and on the field gather
gom_cdp_nmo.su the energy removed and the match of added events.
"""
