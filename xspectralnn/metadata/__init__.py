"""xarray and CF: variables, time, grids, weights and places. Nothing here reads field values.

*Cells* are the unmasked points of a variable's space, in C order.
"""
