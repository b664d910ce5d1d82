"""A fit from start to end: describe, read, train, assemble."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from . import options
from .api.units import same_unit
from .compute.view import View
from .compute.window import check_window, choose_window
from .estimate import SpectralEstimate
from .execution.runner import Runner, parse_memory_limit
from .inputs.time.regressors import CYCLES
from .messages import counted, wants_progress, warn
from .methods import exact
from .methods.training import too_few_cells
from .model import Settings
from .nn.checkpoint import Checkpoint
from .nn.devices import choose_device, for_workers
from .options import Network, Training
from .passes.first.describe import RawField, describe
from .passes.first.fields import first_pass

FEW_SERIES = 15  # no network trains on so few, and nobody expects one to


def fit(
    data: xr.Dataset | xr.DataArray,
    dim: str | None = None,
    *,
    variables: str | Sequence[str] | None = None,
    method: str = "nn",
    max_lag: int | str = "auto",
    window: str = "parzen",
    network: Network | None = None,
    training: Training | None = None,
    weights: str | xr.DataArray | Mapping[str, xr.DataArray | str | None] | None = "auto",
    detrend: int | None = None,
    anomalies: str | None = None,
    standardize: bool = False,
    equalize: bool = True,
    prewhiten: bool = False,
    ensemble_dim: str | None = None,
    step: Any = None,
    time_unit: str | None = None,
    resample: Any = "auto",
    device: Any = "auto",
    seed: int = 0,
    progress: bool | str = "auto",
    memory_limit: int | str = "auto",
    scratch: str | os.PathLike[str] | None = None,
) -> SpectralEstimate:
    """Estimate the spectral density of a time series of fields.

    Parameters
    ----------
    dim
        The time dimension, or a time coordinate. Default: the CF time axis.
    variables
        What to fit. Default: every numeric field along ``dim``. Several are fitted jointly.
    method
        ``"nn"``, the spectral-NN estimator, or ``"lag_window"``, the exact empirical one.
    max_lag
        The paper's q, in steps. Longer resolves finer frequencies and is noisier. ``"auto"``
        minimises the estimated error.
    window
        ``"parzen"``, ``"bartlett"``, ``"truncated"``, ``"tukey_hanning"`` or
        ``"quadratic_spectral"``.
    network, training
        The model and its solver, for ``"nn"``. Defaults: ``Network()`` and ``Training()``.
    weights
        Cell sizes. ``"auto"``: CF cell measures, else bounds, else latitude and spacing. ``None``:
        equal. Or a DataArray, or a dict with one choice per variable.
    detrend
        Degree of a polynomial to remove from each cell. The mean is always removed.
    anomalies
        Remove the ``"month"``, ``"dayofyear"`` or ``"hour"`` climatology.
    standardize
        Scale each cell to unit variance.
    equalize
        Scale jointly fitted variables to the same total variance. False keeps their common unit,
        as for the components of a current.
    prewhiten
        Remove the field's common AR(1) autocorrelation before smoothing, and restore it in every
        output.
    ensemble_dim
        A dimension of independent realisations, whose autocovariances are pooled.
    step, time_unit
        The sampling step, as a number or as text such as ``"1 hour"``, and its unit. Default: from
        the coordinate. A given ``step`` treats the stamps as evenly spaced.
    resample
        The step of the regular axis that uneven stamps are averaged onto: a number in
        ``time_unit``, or text. ``"auto"``: the finest that a quarter of the record supports.
    device
        A torch device. ``"auto"``: CUDA where there is one.
    seed
        The same seed gives the same result.
    progress
        Show progress bars. ``"auto"``: in terminals and notebooks.
    memory_limit
        Bounds the data held at once, such as ``"4GB"``. ``"auto"``: 1 GB.
    scratch
        A folder for temporary files, which all workers must see. Default: Dask's
        ``temporary-directory``, else the system's.
    """
    settings = _settings(
        method, network, training, detrend, anomalies, standardize, seed, memory_limit, device
    )
    settings = replace(settings, equalize=options.check_flag("equalize", equalize))
    if scratch is not None and not Path(scratch).is_dir():
        raise ValueError(f"scratch={str(scratch)!r} is not a folder; make it first.")
    device = for_workers(device, settings.device)
    runner = Runner(settings.memory_limit, wants_progress(progress), scratch, device=device)

    # Describe: everything that the metadata can tell.
    record, inputs = describe(
        data,
        runner,
        dim=dim,
        variables=variables,
        ensemble_dim=ensemble_dim,
        weights=weights,
        step=step,
        time_unit=time_unit,
        resample=resample,
        detrend=settings.detrend,
        anomalies=anomalies,
    )
    lag = check_window(max_lag, window, prewhiten, np.ones_like(record.present))
    if not (equalize or standardize):
        _check_one_unit(inputs)
    if method == "lag_window":
        exact.check_inputs(inputs, runner.limit)
    checkpoint = _checkpoint(settings, max_lag, window)

    # Read: per-cell statistics, and the samples that the networks train on.
    record, fields = first_pass(
        record,
        inputs,
        seed=settings.seed,
        detrend=settings.detrend,
        anomalies=anomalies,
        standardize=settings.standardize,
        equalize=settings.equalize,
        sampled=method == "nn",
        named=variables is not None,
    )
    if method == "nn" and (small := next(filter(too_few_cells, fields), None)):
        configured = (settings.network, settings.training) != options.resolve(None, None)
        if configured or sum(field.size for field in fields) > FEW_SERIES:
            warn(
                f"{small.grid.name!r} has {counted(small.size, 'cell')}, too few to train on. "
                "Using method='lag_window'."
            )
        settings = replace(settings, method="lag_window", network=None, training=None)

    # Train and assemble.
    if settings.method == "lag_window":
        model = exact.fit_exact(fields, record, settings)
        lasting = exact.as_fields(model, [f.measured or f.after_the_fit().source for f in fields])
    else:
        from .methods import neural  # imports torch

        model, lag = neural.fit_neural(fields, record, (window, lag), settings, checkpoint, device)
        lasting = [field.after_the_fit() for field in fields]
    chosen = choose_window(model, lag or "auto", window, prewhiten)
    return SpectralEstimate(View(model, chosen, runner.progress), lasting)


def _settings(
    method: str,
    network: Network | None,
    training: Training | None,
    detrend: Any,
    anomalies: Any,
    standardize: Any,
    seed: Any,
    memory_limit: Any,
    device: Any,
) -> Settings:
    options.check_choice("method", method, ("nn", "lag_window"))
    options.check_choice("anomalies", anomalies, (None, *CYCLES))
    resolved = options.resolve(network, training)
    return Settings(
        method,
        None if detrend is None else options.check_integer("detrend", detrend, 0),
        anomalies,
        options.check_flag("standardize", standardize),
        options.check_integer("seed", seed, 0),
        parse_memory_limit(memory_limit),
        choose_device(device),
        *(resolved if method == "nn" else (None, None)),
    )


def _check_one_unit(inputs: list[RawField]) -> None:
    units = {raw.source.name: raw.space.attrs.get("units", "") for raw in inputs}
    if not all(same_unit(unit, next(iter(units.values()))) for unit in units.values()):
        raise ValueError(
            f"equalize=False needs one unit for all variables, and theirs are {units}. Convert "
            "them and their units attributes, or pass equalize=True."
        )


def _checkpoint(settings: Settings, max_lag: int | str, window: str) -> Checkpoint | None:
    if settings.training is None or settings.training.checkpoint is None:
        return None
    described: dict[str, Any] = asdict(settings) | {"max_lag": str(max_lag), "window": window}
    del described["equalize"]  # it shows in the data's signature
    del described["device"], described["training"]["checkpoint"]  # a job may resume elsewhere
    return Checkpoint(settings.training.checkpoint, json.dumps(described, sort_keys=True))
