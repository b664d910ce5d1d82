"""Grids, weights and places.

*Cells* are the unmasked points of a variable's space, in C order.
"""
