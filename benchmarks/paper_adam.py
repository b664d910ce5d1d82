"""The paper's own networks and training, against its NN errors at N = 250 on 20 x 20 cells."""

import argparse
import warnings

import numpy as np
import pandas as pd
from common import SHARED, covariance_options

from xspectralnn import Network, Training, simulate


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--quick", action="store_true", help="one draw of one covariance")
    arguments = parser.parse_args()
    draws = 1 if arguments.quick else arguments.draws
    warnings.simplefilter("ignore")
    paper = pd.read_csv(SHARED / "paper" / "errors.csv").query("d == 2 and N == 250 and K == 20")
    print("| Covariance | Ours, % | Paper, % | Difference, in standard errors |\n|---|---|---|---|")
    for index, cell in enumerate(paper[: 1 if arguments.quick else None].itertuples()):
        errors = []
        for draw in range(draws):
            truth = simulate.autoregressive(
                250, (20, 20), seed=100 * index + draw, **covariance_options(cell.covariance)
            )
            estimate = truth.field.spectralnn.fit(
                max_lag=20,
                network=Network.paper(),
                training=Training.paper(),
                seed=draw,
                progress=False,
            )
            errors.append(100 * simulate.relative_error(estimate, truth))
        z = (np.mean(errors) - cell.nn) / (cell.nn_se * np.sqrt(1 + 25 / draws))
        print(
            f"| {cell.covariance} | {np.mean(errors):.1f} | {cell.nn:.1f} | {z:+.1f} |", flush=True
        )


if __name__ == "__main__":
    main()
