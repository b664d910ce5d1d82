"""``method="nn"``: feed a solver from the fields, then project the data on what it learnt."""

from __future__ import annotations

import numpy as np

from ..execution.runner import serial_blas
from ..inputs.record import Record
from ..messages import progress_bar, warn
from ..model import Model, Settings, Variable, lagged_scores, least_squares
from ..nn.batches import naming_the_fix
from ..nn.checkpoint import Checkpoint
from ..nn.descent import Context
from ..nn.devices import isolated
from ..passes.field import Field
from ..spectral.windows import LagWindow
from . import remainder
from .by_adam import by_adam, lag_for_adam
from .by_projection import by_projection
from .training import Solution

LITTLE_VARIANCE = 0.25


def fit_neural(
    fields: list[Field],
    record: Record,
    window: tuple[str, int | None],
    settings: Settings,
    checkpoint: Checkpoint | None,
    device: str,
) -> tuple[Model, int | None]:
    """The model, and ``max_lag`` if it is settled: only the Adam solver needs a window to train.

    ``window`` is its name and ``max_lag``. ``device`` is what each worker resolves for itself.
    """
    assert settings.training
    name, lag = window
    if checkpoint is not None:
        checkpoint.bind(np.concatenate([_signature(field) for field in fields]))
    shown = fields[0].source.runner.progress
    total = settings.training.steps or (1000 if settings.training.solver == "adam" else None)
    with (
        progress_bar("training", shown, total) as bar,
        isolated(),
        serial_blas(),
        naming_the_fix(),
    ):

        def tick(loss: float) -> None:
            bar.set_postfix(loss=f"{loss:.4g}", refresh=False)
            bar.update()

        context = Context(settings.device, settings.seed, checkpoint, tick=tick)
        if settings.training.solver == "adam":
            lag = lag or lag_for_adam(fields, record, name)
            solution = by_adam(
                fields, record, LagWindow(name, lag, record.present), settings, context, device
            )
        else:
            solution = by_projection(fields, record, settings, context, device)
        return _assemble(fields, record, settings, solution), lag


def _signature(field: Field) -> np.ndarray:
    """A few sums that change with any of the data, their order, their weights or their places."""
    noise = np.random.default_rng(0)
    squares = np.square(field.sample.values.reshape(-1, len(field.sample.cells)) + 1, dtype=float)
    per_cell = [
        field.baseline.variance,
        field.grid.weights,
        *(2 + field.embedding.points(slice(None)).T),
    ]
    mixed = noise.random((4, len(squares))) @ squares @ noise.random(squares.shape[1])
    totals = [
        field.baseline.scale,
        abs(field.baseline.mean).sum() + field.baseline.scale,
        field.size,
    ]
    return np.concatenate([mixed, np.stack(per_cell) @ noise.random(field.size), totals])


def _assemble(
    fields: list[Field],
    record: Record,
    settings: Settings,
    solution: Solution,
) -> Model:
    # Rounded now to the precision at which they are saved, so that a loaded estimate is the same.
    xi = solution.xi.astype(np.float32)
    observed = (
        least_squares(solution.inner_products, solution.gram).astype(np.float32).astype(float)
    )
    series = lagged_scores(xi, record.present)
    variables, missed = [], []
    for field, patterns in zip(fields, solution.patterns, strict=True):
        grid, probe = field.grid, field.probe
        sample = record.spread(probe.values), patterns.take(probe.cells), grid.weights[probe.cells]
        missed.append(rest := remainder.measure(*sample, observed, series, record.steps))
        variables.append(Variable(grid, field.baseline, patterns, rest.leftover, field.gaps))
        if rest.carried < LITTLE_VARIANCE:
            warn(
                f"The networks carry only {rest.carried:.1%} of the variance of {grid.name!r}. "
                "eigenvalues, modes and kernel leave out the rest. If it is not noise, try "
                "method='lag_window', or a wider or longer-trained Network."
            )
    return Model(
        settings,
        record,
        variables,
        series,
        solution.gram,
        observed=observed,
        residual=remainder.compressed(
            np.concatenate([rest.residual for rest in missed], 2), settings.device
        ),
        residual_excess=sum(rest.excess for rest in missed),
        xi=xi,
        history=np.array(solution.losses),
        # A set number of components is the paper's model, and no more.
        pooled=settings.network is not None and settings.network.components is None,
    )
