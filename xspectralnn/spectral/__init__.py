"""Lag-window algebra on plain arrays.

A *series* has shape ``(members, steps, columns)``, is centred, and is zero at missing steps.
Frequencies are angles ``theta`` in radians per step. Spectra are ``2 pi`` times the paper's f,
so their mean over ``theta`` is the variance.
"""
