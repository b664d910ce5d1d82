"""The test behind each output, as its ``comment`` attribute names it."""

BACKGROUND = (
    "a background of red noises and power laws, fitted to the measured steps by the debiased "
    "Whittle likelihood (Sykulski et al. 2019)"
)
PEAKS = (
    f"Forward selection against {BACKGROUND}. Lines: F test, with Rice's formula for the search "
    "(Baluev 2008). Peaks and bands: likelihood ratio of a damped oscillator, with the Euler "
    "characteristic for the search (Siegmund and Worsley 1995)."
)
RED_NOISE = f"Quantile at each single frequency, from surrogates of {BACKGROUND}."
CONFIDENCE = (
    "Chi-squared interval at each single frequency, about Lawley's (1956) estimate where the mode "
    "stands clear (North et al. 1982), and else from its held-out power to the sample eigenvalue."
)
COHERENCE = (
    "Beta distribution of the coherence of unrelated series (Goodman 1957), with the effective "
    "number of samples by Bartlett's formula."
)
REGRESSION = (
    "Two-sided t test of each correlation, with each cell's effective number of samples "
    "(Clifford, Richardson and Hemon 1989)."
)
COMPARE = (
    "On segments of both records. Power: F test. Pattern: permutation test of the distance between "
    "the spectral operators. Period: t test of the mean frequency. Bands: Holm (1979)."
)
MAP = " False discovery rate by Benjamini and Hochberg (1995), as in Wilks (2016)."
PATCHES = f"Mass of each patch, against the heaviest patch in surrogates of {BACKGROUND}."
COHERENT_PATCHES = (
    "Mass of each patch, against the heaviest patch with a reference of random phases."
)
CHANGE = (
    "Greatest likelihood ratio of a step in variance over all dates, against records with random "
    "phases (Ebisuzaki 1997)."
)
