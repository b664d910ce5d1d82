"""The projection solver: train on a sample, then project all of the data in one pass."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from ..inputs.record import Record
from ..messages import warn
from ..model import Settings, held_pattern_bytes, least_squares
from ..nn import lagged
from ..nn.batches import shrinking
from ..nn.descent import Context
from ..nn.projection import solver
from ..nn.projection.sample import Sample
from ..options import Network, Training
from ..passes.field import Field
from ..passes.projecting import pattern_gram, project
from ..patterns import Detail, NetworkPatterns, gauges_on_grid
from . import sharpening
from .training import Solution

SAMPLE_SHARES, FEWEST_CELLS = (1, 1 / 2, 1 / 4, 1 / 8), 256  # tried in turn, if the device is full


def _training_sample(field: Field, record: Record) -> tuple[Sample, tuple[np.ndarray, np.ndarray]]:
    sample, grid, present = field.sample, field.grid, record.present
    order = record.timeline.slots[sample.times].argsort()
    slots = record.timeline.slots[sample.times][order]
    member, step = np.nonzero(present[:, slots])
    follows = np.append(False, (np.diff(slots[step]) == 1) & (np.diff(member) == 0))
    in_order = len(present) == 1 and np.array_equal(order[step], np.arange(len(order)))
    values = sample.values[:, 0] if in_order else sample.values[order[step], member]
    if not (values.any(0) & (grid.weights[sample.cells] > 0)).any():
        raise ValueError(
            f"Hardly any cell of {grid.name!r} varies. Mask the constant cells, or pass "
            "method='lag_window'."
        )
    points = field.embedding.points(sample.cells)
    described = Sample(
        values,
        follows,
        grid.weights[sample.cells],
        points,
        grid.lines(sample.cells, field.baseline.variance),
        field.embedding.nyquist(points),
        record.steps,
        field.size,
    )
    return described, (sample.times[order[step]], member)


def _train(
    sample: Sample, network: Network, training: Training, context: Context, share: float
) -> tuple[solver.Basis, np.ndarray | slice]:
    """The basis from this share of the sample's cells, and which those are."""
    if share == 1:
        return solver.fit_patterns(sample, network, training, context), slice(None)
    order = np.random.default_rng(context.seed).permutation(len(sample.weights))
    cells = np.sort(order[: max(int(share * len(order)), FEWEST_CELLS)])
    basis = solver.fit_patterns(sample.of_cells(cells), network, training, context)
    warn(
        f"The device had room to train on only {len(cells)} of {len(order)} sampled cells, so the "
        "patterns are less sharp. Free some of its memory, or pass device='cpu'."
    )
    return basis, cells


@dataclass(frozen=True, eq=False)
class _Projected:
    """One variable on its own patterns: the networks, then any detail."""

    patterns: NetworkPatterns
    gram: np.ndarray  # of the networks
    products: tuple[np.ndarray, np.ndarray]  # B, for the networks and for the detail
    scores: tuple[np.ndarray, np.ndarray]
    losses: list[float]


def _project(
    field: Field,
    record: Record,
    rows: tuple[np.ndarray, np.ndarray],
    sampled: np.ndarray,
    basis: solver.Basis,
    smooth: NetworkPatterns,
) -> _Projected:
    """``rows`` are the source steps and the members of the training sample's rows.

    ``sampled`` are its cells.
    """
    weights, fine, count = field.grid.weights, basis.fine, smooth.count
    parts, courses = [smooth.held or smooth], None
    if fine is not None:
        parts.append(gauges_on_grid(fine.fields, sampled, field.size))
        courses = np.zeros((*field.source.array.shape[:2], len(fine.fields)), np.float32)
        courses[rows] = fine.courses
    found, sums = project(field, parts, courses)
    products, readings = np.split(record.spread(found), [count], 2)
    gram = pattern_gram(smooth, weights, smooth.device)
    coefficients = least_squares(products, gram)
    if fine is None or courses is None:
        scores = coefficients * basis.gains, readings
        return _Projected(smooth, gram, (products, readings), scores, basis.losses)
    along = np.tensordot(courses, found[..., :count], ((0, 1), (0, 1)))
    measured = sharpening.Measured(sums, along, readings)
    detail, series = sharpening.sharpen(measured, smooth, gram, weights, sampled, fine.fields)
    scores = sharpening.shrunk(coefficients, basis.gains, series, fine.reliability)
    return _Projected(
        replace(smooth, detail=detail), gram, (products, series), scores, basis.losses
    )


def by_projection(
    fields: list[Field],
    record: Record,
    settings: Settings,
    context: Context,
    device: str,
) -> Solution:
    """Each variable gets its own patterns; the scores then carry what the variables share."""
    network, training, parts = settings.network, settings.training, []
    assert network and training and network.lags is not None
    room = held_pattern_bytes(settings, len(fields))
    for index, field in enumerate(fields):
        sample, rows = _training_sample(field, record)
        own = replace(context, name=f"variable{index}")
        train = partial(_train, sample, network, training, own)
        basis, cells = shrinking(train, SAMPLE_SHARES)
        del sample, train
        smooth = NetworkPatterns(basis.networks, field.embedding, device).smooth(room)
        parts.append(_project(field, record, rows, field.sample.cells[cells], basis, smooth))

    # The columns are every variable's networks, then every variable's detail.
    xi = np.concatenate([part.scores[kind] for kind in (0, 1) for part in parts], 2)
    products = np.concatenate([part.products[kind] for kind in (0, 1) for part in parts], 2)
    smooth_gram = linalg.block_diag(*(part.gram for part in parts))
    joint = linalg.block_diag(smooth_gram, np.eye(xi.shape[2] - len(smooth_gram)))
    losses = [loss for part in parts for loss in part.losses]
    if len(fields) == 1 and network.components is None:
        return Solution([parts[0].patterns], xi, products, joint, losses)
    if network.components is None:
        return Solution(_joined(parts, np.eye(len(smooth_gram))), xi, products, joint, losses)
    # The patterns are orthonormal up to sampling, so distances between scores are true ones.
    xi, mixing = lagged.factorise(
        xi, record.present, network.components, network.lags, context.device
    )
    return Solution(
        _joined(parts, mixing), xi, products @ mixing.T, mixing @ joint @ mixing.T, losses
    )


def _joined(parts: list[_Projected], mixing: np.ndarray) -> list[NetworkPatterns]:
    """Each variable's patterns for the columns that all variables share."""
    blocks = np.split(mixing.T, np.cumsum([len(part.gram) for part in parts])[:-1])
    counts, joined = [part.scores[1].shape[2] for part in parts], []
    for index, (part, block) in enumerate(zip(parts, blocks, strict=True)):
        own, detail = part.patterns, None
        if sum(counts):
            detail = own.detail or Detail.none(len(own.embedding.grid.weights))
            detail = replace(detail, before=sum(counts[:index]), after=sum(counts[index + 1 :]))
        joined.append(NetworkPatterns(own.networks.mixed(block), own.embedding, own.device, detail))
    return joined
