"""Arguments in, labels and units out. Each output is a signature, a docstring and a call.

The classes here are topics of ``SpectralEstimate``. They share its view and its fields, and none
calls another.
"""
