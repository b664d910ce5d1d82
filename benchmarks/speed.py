"""Time of a fit against the authors' code, whose times are rescaled by a matrix product."""

import warnings

from common import machine_factor, timed

from xspectralnn import Network, Training, simulate

# Seconds for 1000 epochs of sohamsarkar1991/spectral-NN, where the product took 0.13 s.
AUTHORS = {(250, 50): 806, (1600, 50): 10_700, (250, 160): 8_000}
FIELDS = {
    "Brownian": {"covariance": "brownian"},
    "integrated": {"covariance": "integrated_brownian"},
    "Matern 0.01": {"covariance": "matern", "nu": 0.01},
    "Matern 1": {"covariance": "matern", "nu": 1},
}


def main():
    warnings.simplefilter("ignore")
    factor = machine_factor()
    print(f"The matrix product takes {0.13 * factor:.3f} s.\n")
    print(
        f"| N | Grid | Authors' code | {' | '.join(FIELDS)} |\n" + "|---" * (3 + len(FIELDS)) + "|"
    )
    for (steps, size), seconds in AUTHORS.items():
        row = [steps, f"{size} x {size}", f"{seconds * factor:.0f} s"]
        for options in FIELDS.values():
            field = simulate.autoregressive(steps, (size, size), **options).field
            ours = timed(lambda field=field: field.spectralnn.fit(progress=False), 3)[0]
            row.append(f"{ours:.2f} s ({seconds * factor / ours:.0f}x)")
        print("| " + " | ".join(map(str, row)) + " |")

    field = simulate.autoregressive(250, (50, 50)).field

    def adam(steps):
        training = Training("adam", steps)
        return timed(
            lambda: field.spectralnn.fit(
                max_lag=20, network=Network.paper(), training=training, progress=False
            ),
            3,
        )[0]

    step, theirs = (adam(45) - adam(5)) / 40, AUTHORS[250, 50] * factor / 1000
    print(f"\nOne full-batch Adam step: {step:.3f} s against {theirs:.3f} s ({theirs / step:.1f}x)")


if __name__ == "__main__":
    main()
