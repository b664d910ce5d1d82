"""Dask: blocks, the passes over them, preprocessing and scratch files.

Inside, a field is ``(time, member, *space)`` in the source's own order of steps.
"""
