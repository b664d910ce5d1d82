"""How blocks run: Dask, clusters, memory and scratch files.

Inside, a field is ``(time, member, *space)`` in the source's own order of steps.
"""
