"""What prewhitening does on real fields: the first half's spectrum against the second half's.

The score is the root mean square over frequency of the log of their ratio. The second half is
seen through a plain window of half its length, which is noisy but has little bias.
"""

import warnings
from itertools import islice

import numpy as np
from common import quick, table
from fields import real_fields


def curves(estimate, at):
    """The leading eigenvalue and the total power."""
    leading = estimate.eigenvalues(1, at).values[:, 0]
    return np.stack([leading, leading / estimate.explained_variance_ratio(1, at).values[:, 0]])


def main():
    warnings.simplefilter("ignore")
    row = table("Field", "`max_lag`", "Leading eigenvalue", "Total power")
    for name, data, options in islice(real_fields(), 2 if quick() else None):
        half = data.sizes["time"] // 2
        first, second = (data.isel(time=slice(start, start + half)) for start in (0, half))
        later = second.spectralnn.fit(method="lag_window", max_lag=half // 2, **options)
        at = (np.arange(24) + 0.5) / 48 / later.step
        plain, truth = first.spectralnn.fit(method="lag_window", **options), curves(later, at)
        both = plain, plain.with_window("auto", prewhiten=True)
        errors = np.array([np.sqrt((np.log(curves(one, at) / truth) ** 2).mean(1)) for one in both])
        scores = (f"{before:.2f}, {after:.2f}" for before, after in errors.T)
        row(name, f"{both[0].max_lag}, {both[1].max_lag}", *scores)


if __name__ == "__main__":
    main()
