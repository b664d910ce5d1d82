"""Rerun every cell of the paper's error tables, and score the default fit against them.

    python benchmarks/paper_tables.py [--draws 5] [--jobs 2] [--every 1] [--publish] [--quick]

Each draw is appended to a file as it finishes, so a stopped run continues where it was.
"""

import argparse
import json
import multiprocessing
import os
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from common import ROOT, SHARED, WORK, covariance_options

from xspectralnn import simulate

KEY = ["d", "N", "K", "gamma", "covariance"]
SCORED = ("nn_20", "nn_auto", "nn_white")


def one_draw(job):
    d, steps, size, gamma, name, _ = job
    warnings.simplefilter("ignore")
    seed = zlib.crc32(repr(job).encode())
    truth = simulate.autoregressive(
        steps, (size,) * d, gamma=gamma, seed=seed, lazy=False, **covariance_options(name)
    )
    default = truth.field.spectralnn.fit(progress=False)
    estimates = {
        "lag_window": truth.field.spectralnn.fit(method="lag_window", max_lag=20, progress=False),
        "nn_20": default.with_window(20),  # the projection solver does not depend on the window
        "nn_auto": default,
        "nn_white": default.with_window("auto", prewhiten=True),
    }
    errors = {
        key: 100 * simulate.relative_error(e, truth, seed=seed) for key, e in estimates.items()
    }
    return dict(zip([*KEY, "draw"], job, strict=True)) | errors | {"max_lag": default.max_lag}


def read_draws(path):
    lines = path.read_text().splitlines() if path.exists() else []
    return [json.loads(line) for line in lines if line.endswith("}")]


def score(paper, draws):
    """One row per cell of the paper. Standard errors of ratios use the pairing of the draws."""
    rows = []
    for _, cell in paper.iterrows():
        ours = draws[(draws[KEY] == cell[KEY]).all(axis=1)]
        row = {**cell, "draws": len(ours), "max_lag": ours.max_lag.median()}
        for name in ("lag_window", *SCORED):
            row |= {name: ours[name].mean(), f"{name}_se": ours[name].sem()}
        paired = not np.isnan(cell.emp)
        for name in SCORED:
            share = ours[name] / row[name] - (ours.lag_window / row["lag_window"] if paired else 0)
            value = row[name] / cell.nn * (cell.emp / row["lag_window"] if paired else 1)
            # The paper's two columns share draws too, so only the larger part of its error counts.
            theirs = abs(cell.nn_se / cell.nn - (cell.emp_se / cell.emp if paired else 0))
            row |= {
                f"score_{name}": value,
                f"score_{name}_se": value * np.hypot(share.sem(), theirs),
            }
        # The paper's 25 draws say more about the spread than our few.
        row["z"] = (row["lag_window"] - cell.emp) / (cell.emp_se * np.sqrt(1 + 25 / len(ours)))
        rows.append(row)
    return pd.DataFrame(rows)


def report(table):
    def mean(values):
        return np.exp(np.log(values).mean())

    print(f"{len(table)} cells, {table.draws.min()} or more draws each")
    z = table.z.dropna()
    print(f"lag_window over the paper's Emp: {mean((table.lag_window / table.emp).dropna()):.3f}")
    print(
        f"  within 2 standard errors: {(abs(z) < 2).sum()} of {len(z)}; within 3: "
        f"{(abs(z) < 3).sum()}"
    )
    for name in (f"score_{name}" for name in SCORED):
        beyond = (table[name] - 2 * table[f"{name}_se"] > 1.1).sum()
        print(f"{name}: geometric mean {mean(table[name]):.3f}, worst {table[name].max():.3f},")
        print(
            f"  above 1.10: {(table[name] > 1.1).sum()}; by more than 2 standard errors: {beyond}"
        )
        print(table.pivot_table(name, "covariance", "d", mean).round(2))


def publish(table):
    import matplotlib.pyplot as plt

    columns = [*KEY, "lag_window", "lag_window_se", "nn_20", "nn_20_se", "nn_auto", "nn_auto_se"]
    columns += ["nn_white", "nn_white_se", "max_lag", *(f"score_{name}" for name in SCORED)]
    ours = table[columns].drop_duplicates(KEY).round(2)
    ours.to_csv(ROOT / "docs" / "paper_tables.csv", index=False)
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), sharey=True, layout="constrained")
    names = list(table.covariance.unique())
    titles = {"score_nn_20": "max_lag=20 (like for like)", "score_nn_auto": 'max_lag="auto"'}
    for ax, (column, title) in zip(axes, titles.items(), strict=True):
        for d, cells in table.groupby("d"):
            height = cells.covariance.map(names.index) + (d - 2) * 0.22
            ax.plot(cells[column], height, "o", markersize=4, alpha=0.6, label=f"{d}-D")
        ax.axvline(1, color="black", linewidth=0.8)
        ax.set(
            xscale="log",
            xlim=(0.08, 1.5),
            title=title,
            xlabel="our error over the paper's (lower is better)",
        )
        ax.set_xticks([0.1, 0.2, 0.5, 1], ["0.1", "0.2", "0.5", "1"])
    axes[0].set_yticks(range(len(names)), [name.replace("_", " ") for name in names])
    axes[0].invert_yaxis()
    axes[0].legend(loc="upper left")
    figure.savefig(ROOT / "docs" / "images" / "paper_tables.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--every", type=int, default=1, help="take only every n-th cell")
    parser.add_argument(
        "--publish", action="store_true", help="write the table and figure to docs/"
    )
    parser.add_argument("--quick", action="store_true", help="two draws of every 20th cell")
    arguments = parser.parse_args()
    if arguments.quick:
        arguments.draws, arguments.every = 2, 20
    paper = pd.read_csv(SHARED / "paper" / "errors.csv")[:: arguments.every]
    WORK.mkdir(exist_ok=True)
    path = WORK / "paper_draws.jsonl"
    done = {tuple(row[key] for key in [*KEY, "draw"]) for row in read_draws(path)}
    cells = list(paper[KEY].drop_duplicates().itertuples(index=False, name=None))
    jobs = [(*c, draw) for draw in range(arguments.draws) for c in cells if (*c, draw) not in done]
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", DASK_NUM_WORKERS="1")
    pool = ProcessPoolExecutor(arguments.jobs, multiprocessing.get_context("spawn"))
    with pool, path.open("a") as file:
        for row in pool.map(one_draw, jobs):
            print("\n" + json.dumps(row), end="", file=file, flush=True)
    table = score(paper, pd.DataFrame(read_draws(path)))
    table.to_csv(WORK / "paper_scores.csv", index=False)
    report(table)
    if arguments.publish:
        publish(table)


if __name__ == "__main__":
    main()
