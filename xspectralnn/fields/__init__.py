"""xarray, CF and Dask: from a user's file to centred blocks, and results back onto the grid.

Inside, a field is ``(time, member, *space)`` in the source's own order of steps. *Cells* are the
unmasked points of the space, in C order.
"""
