"""``xspectralnn demo``: the annual cycle travels west along the equatorial Pacific."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..estimate import SpectralEstimate

PACIFIC = slice(180, 280)  # degrees east
EAST, WEST = 260, 230  # where the cycle is timed on the equator; it is coherent between them
MAX_LAG = 36  # months: three cycles, which part the annual peak from the semi-annual one


@contextlib.contextmanager
def drawing_to_file() -> Iterator[Any]:
    """Pyplot, without a window. The figures that were made meanwhile are closed afterwards."""
    from ..plot.parts.drawing import plt  # matplotlib is optional

    plt.switch_backend("agg")
    before = set(plt.get_fignums())
    try:
        yield plt
    finally:
        for number in set(plt.get_fignums()) - before:
            plt.close(number)


def _report(estimate: SpectralEstimate) -> None:
    print(estimate)
    for peak in estimate.peaks().to_dataframe().itertuples():
        months = 12 * peak.period
        print(f"A peak at {months:.0f} months, of {peak.amplitude:.2f} K, stands above red noise.")
    lags = estimate.time_lag({"latitude": 0, "longitude": EAST}, period=1)
    days = 365.25 * lags.sel(latitude=0, longitude=WEST, method="nearest").item()
    print(f"The annual cycle reaches {360 - WEST}W {days:.0f} days after {360 - EAST}W.")


def _draw(estimate: SpectralEstimate, figure: Any) -> None:
    from ..plot.parts.titles import longitude_text

    top, bottom = figure.subfigures(2, height_ratios=(4.3, 1.85))
    spectrum_ax, time_ax = top.subplots(1, 2, width_ratios=(5, 4))
    estimate.plot.spectrum(ax=spectrum_ax)

    annual = estimate.filter(band=("8 months", "18 months")).sel(latitude=slice(-2, 2))
    annual = annual.mean("latitude")
    levels = np.arange(-2.25, 2.3, 0.5)
    annual.plot.contourf(ax=time_ax, levels=levels, cbar_kwargs={"label": "anomaly [K]"})
    time_ax.set(xlabel="", ylabel="")
    time_ax.set_title("Periods of 8 to 18 months, 2°S to 2°N", fontsize="medium")
    time_ax.xaxis.set_major_formatter(longitude_text)

    annual_line = estimate.peaks().isel(peak=0)
    estimate.plot.mode(band=annual_line, show="lag", lag_limit="4 months", ax=bottom.subplots(1, 2))


def _demo(arguments: argparse.Namespace) -> None:
    try:
        import iris_sample_data
    except ImportError:
        raise ImportError("The demo needs its data: pip install iris-sample-data") from None
    with drawing_to_file() as pyplot:
        with xr.open_dataset(Path(iris_sample_data.path, "ostia_monthly.nc")) as data:
            sst = data["surface_temperature"].sel(longitude=PACIFIC).rename("SST").load()
        estimate = sst.spectralnn.fit().with_window(MAX_LAG)
        _report(estimate)
        figure = pyplot.figure(figsize=(11.5, 6.5), layout="constrained")
        figure.suptitle(
            "The annual cycle travels west along the equatorial Pacific (OSTIA, 2006 to 2010)",
            weight="bold",
        )
        _draw(estimate, figure)
        figure.savefig(arguments.output, dpi=100)
    print(f"Wrote {arguments.output}")


def register(commands: Any) -> None:
    command = commands.add_parser("demo", help="fit and draw real tropical sea temperatures")
    command.set_defaults(run=_demo)
    command.add_argument("-o", "--output", default="xspectralnn-demo.png", help="image file")
