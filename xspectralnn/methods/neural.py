"""``method="nn"``: feed a solver from the fields, then project the data on what it learnt."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import linalg

from ..messages import progress_bar, warn
from ..metadata.grid import Embedding
from ..metadata.record import Record
from ..model import Model, Settings, Variable, lagged_scores, least_squares
from ..nn import adam, lagged, projection
from ..nn.descent import Context
from ..nn.devices import isolated
from ..nn.fitted import Networks
from ..nn.sample import Sample
from ..patterns import HeldPatterns, NetworkPatterns
from ..spectral.bandwidth import choose_max_lag
from ..spectral.windows import LagWindow
from ..streaming import gram
from ..streaming.field import Field
from ..streaming.sampling import CellSample
from ..streaming.scratch import through_scratch
from . import remainder

LITTLE_VARIANCE = 0.25


def too_few_cells(field: Field) -> bool:
    """A line can be learnt from 16 cells, a surface from 48 and a volume from 144."""
    return field.size < 16 * 3 ** (min(max(len(field.grid.placement.names), 1), 3) - 1)


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """One variable, ready for training."""

    field: Field
    embedding: Embedding
    sample: CellSample
    probe: CellSample


@dataclass(frozen=True, eq=False)
class Solution:
    patterns: list[NetworkPatterns]
    xi: np.ndarray
    inner_products: np.ndarray  # B: (members, slots, K)
    gram: np.ndarray
    losses: list[float]


def lag_for_adam(sets: list[TrainingSet], record: Record, present: np.ndarray, window: str) -> int:
    """The loss needs a window before there is a model, so the probes choose it."""
    weights = (item.field.grid.weights[item.probe.cells] for item in sets)
    probes = [t.probe.values * np.sqrt(w / w.sum()) for t, w in zip(sets, weights, strict=True)]
    return choose_max_lag(record.spread(np.concatenate(probes, 2)), present, window)


def fit_neural(
    sets: list[TrainingSet], record: Record, window: LagWindow, settings: Settings, context: Context
) -> Model:
    """Only the Adam solver uses the window's shape and length."""
    assert settings.network and settings.training and settings.network.lags is not None
    if context.checkpoint is not None:
        context.checkpoint.bind(np.concatenate([_signature(item) for item in sets]))
    shown = sets[0].field.source.runner.progress
    total = settings.training.steps or (1000 if settings.training.solver == "adam" else None)
    with (
        progress_bar("training", shown, total) as bar,
        isolated(),
    ):

        def tick(loss: float) -> None:
            bar.set_postfix(loss=f"{loss:.4g}", refresh=False)
            bar.update()

        context = replace(context, tick=tick)
        if settings.training.solver == "adam":
            solution = _by_adam(sets, record, window, settings, context)
        else:
            solution = _by_projection(sets, record, window.present, settings, context)
    return _assemble(sets, record, window.present, settings, solution)


def _signature(item: TrainingSet) -> np.ndarray:
    """A few sums that change with any of the data, their order, their weights or their places."""
    field, noise = item.field, np.random.default_rng(0)
    squares = np.square(item.sample.values.reshape(-1, len(item.sample.cells)) + 1, dtype=float)
    per_cell = [
        field.baseline.variance,
        field.grid.weights,
        *(2 + item.embedding.points(slice(None)).T),
    ]
    mixed = noise.random((4, len(squares))) @ squares @ noise.random(squares.shape[1])
    totals = [
        field.baseline.scale,
        abs(field.baseline.mean).sum() + field.baseline.scale,
        field.size,
    ]
    return np.concatenate([mixed, np.stack(per_cell) @ noise.random(field.size), totals])


def _patterns(
    item: TrainingSet, networks: Networks, device: torch.device, sharing: int
) -> NetworkPatterns:
    """Hold the networks' values on the grid if there is room for those of ``sharing`` variables."""
    held = None
    size = 4 * sharing * networks.count * item.field.size
    if item.field.source.runner.holds(0.9 * size):  # a million cells fit the default limit
        held = HeldPatterns(networks(item.embedding.points(slice(None)), device).T)
    return NetworkPatterns(networks, item.embedding, held)


def _training_sample(item: TrainingSet, record: Record, present: np.ndarray) -> Sample:
    sample, grid = item.sample, item.field.grid
    order = record.timeline.slots[sample.times].argsort()
    slots = record.timeline.slots[sample.times][order]
    member, step = np.nonzero(present[:, slots])
    follows = np.append(False, (np.diff(slots[step]) == 1) & (np.diff(member) == 0))
    values = sample.values[order[step], member]
    if not (values.any(0) & (grid.weights[sample.cells] > 0)).any():
        raise ValueError(
            f"Hardly any cell of {grid.name!r} varies. Mask the constant cells, or pass "
            "method='lag_window'."
        )
    points = item.embedding.points(sample.cells)
    return Sample(
        values,
        follows,
        grid.weights[sample.cells],
        points,
        grid.lines(sample.cells, item.field.baseline.variance),
        item.embedding.nyquist(points),
        int(present.sum()),
        len(points) == item.field.size,
    )


def _by_projection(
    sets: list[TrainingSet],
    record: Record,
    present: np.ndarray,
    settings: Settings,
    context: Context,
) -> Solution:
    """Each variable gets its own patterns; the scores then carry what the variables share."""
    network, training = settings.network, settings.training
    assert network and training and network.lags is not None
    patterns, products, grams, scores, losses = [], [], [], [], []
    for index, item in enumerate(sets):
        sample = _training_sample(item, record, present)
        found = projection.fit_patterns(
            sample, network, training, replace(context, name=f"variable{index}")
        )
        del sample
        own = _patterns(item, found.networks, context.device, len(sets))
        patterns.append(own)
        products.append(record.spread(gram.project(item.field, own.held or own)))
        grams.append(gram.pattern_gram(own, item.field.grid.weights))
        scores.append(least_squares(products[-1], grams[-1]) * found.gains)
        losses += found.losses
    xi, inner_products = np.concatenate(scores, 2), np.concatenate(products, 2)
    joint = linalg.block_diag(*grams)
    if len(sets) == 1 and network.components is None:
        return Solution(patterns, xi, inner_products, joint, losses)

    mixing = np.eye(len(joint))
    if network.components is not None:
        # The patterns are orthonormal up to sampling, so distances between scores are true ones.
        xi, mixing = lagged.factorise(xi, present, network.components, network.lags, context.device)
    ends = np.cumsum([own.count for own in patterns])[:-1]
    patterns = [
        NetworkPatterns(own.networks.mixed(rows), own.embedding)
        for own, rows in zip(patterns, np.split(mixing.T, ends), strict=True)
    ]
    return Solution(patterns, xi, inner_products @ mixing.T, mixing @ joint @ mixing.T, losses)


@dataclass(frozen=True, eq=False)
class _Slabs:
    item: TrainingSet
    record: Record
    count: int
    source: Callable[[int], tuple[np.ndarray, np.ndarray]]

    @property
    def cells(self) -> int:
        return self.item.field.size

    @property
    def nyquist(self) -> np.ndarray:
        return self.item.embedding.nyquist(self.item.embedding.points(self.item.sample.cells))

    def __len__(self) -> int:
        return self.count

    def read(self, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cells, values = self.source(index)
        rows = self.record.spread(values).reshape(-1, len(cells))
        return rows, self.item.field.grid.weights[cells], self.item.embedding.points(cells)


def _by_adam(
    sets: list[TrainingSet], record: Record, window: LagWindow, settings: Settings, context: Context
) -> Solution:
    assert settings.network and settings.training
    with contextlib.ExitStack() as stack:
        data = []
        for item in sets:
            field, room = item.field, settings.memory_limit / (8 * len(sets))
            if field.source.nbytes <= room:
                everything = np.arange(field.size), field.read()
                data.append(_Slabs(item, record, 1, [everything].__getitem__))
            else:
                scratch = stack.enter_context(through_scratch(field, settings.seed, room))
                data.append(_Slabs(item, record, len(scratch), scratch.read))
        found = adam.fit_jointly(list(data), settings.network, settings.training, window, context)
        count = found.networks[0].count
        products, joint = np.zeros((window.present.size, count)), np.zeros((count, count))
        for slabs, networks in zip(data, found.networks, strict=True):
            for index in range(len(slabs)):
                values, weights, points = slabs.read(index)
                for start in range(0, len(weights), 4096):
                    part = slice(start, start + 4096)
                    phi = networks(points[part], context.device)
                    weighted = phi * weights[part, None]
                    products += values[:, part] @ weighted
                    joint += phi.T @ weighted
    patterns = [
        NetworkPatterns(n, item.embedding) for n, item in zip(found.networks, sets, strict=True)
    ]
    return Solution(
        patterns, found.xi, products.reshape(*window.present.shape, -1), joint, found.losses
    )


def _assemble(
    sets: list[TrainingSet],
    record: Record,
    present: np.ndarray,
    settings: Settings,
    solution: Solution,
) -> Model:
    # Rounded now to the precision at which they are saved, so that a loaded estimate is the same.
    xi = solution.xi.astype(np.float32)
    observed = (
        least_squares(solution.inner_products, solution.gram).astype(np.float32).astype(float)
    )
    series = lagged_scores(xi, present)
    variables, missed = [], []
    for item, patterns in zip(sets, solution.patterns, strict=True):
        grid, probe = item.field.grid, item.probe
        sample = record.spread(probe.values), patterns.take(probe.cells), grid.weights[probe.cells]
        missed.append(rest := remainder.measure(*sample, observed, series, int(present.sum())))
        variables.append(Variable(grid, item.field.baseline, patterns, rest.leftover))
        if rest.carried < LITTLE_VARIANCE:
            warn(
                f"The networks carry only {rest.carried:.1%} of the variance of {grid.name!r}. "
                "eigenvalues, modes and kernel leave out the rest. If it is not noise, try "
                "method='lag_window', or a wider or longer-trained Network."
            )
    return Model(
        settings,
        record,
        sets[0].field.regressors,
        present,
        variables,
        series,
        solution.gram,
        projection=observed,
        residual=remainder.compressed(np.concatenate([rest.residual for rest in missed], 2)),
        residual_excess=sum(rest.excess for rest in missed),
        xi=xi,
        history=np.array(solution.losses),
    )
