"""One read that takes a field's measure: sums over time, sums over space, and fingerprints."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..execution.integrity import Fingerprint
from ..execution.mapping import Pass, by_column
from ..execution.source import Block, Source
from .baseline import Preprocessor
from .field import Field


class Totals(NamedTuple):
    sums: np.ndarray  # (cells,): of the scaled anomalies
    squares: np.ndarray  # (cells,)
    mixed: np.ndarray  # (source steps, members): the anomalies times a pattern
    fingerprints: list[list[Fingerprint]]  # for each column of blocks


def _of_block(prepare: Preprocessor, pattern: np.ndarray, blocks: list[Block], _: None) -> Any:
    block = blocks[0].values
    powers, mixed = [np.zeros((2, 0))], np.zeros(block.shape[:2])
    for cells, values in prepare.strips(blocks):
        powers.append(np.stack([values.sum((0, 1)), np.einsum("tmc,tmc->c", values, values)]))
        mixed += values @ pattern[cells]
    return np.concatenate(powers, 1), mixed, [Fingerprint.of(block)]


def _along_time(*parts: Any) -> Any:
    powers, mixed, prints = zip(*parts, strict=True)
    return sum(powers), np.concatenate(mixed), [one for some in prints for one in some]


def totals(field: Field, pattern: np.ndarray) -> Totals:
    source = field.source
    prepare = field.preprocessor()
    groups = by_column(source)
    results = Pass("checking", partial(_of_block, prepare, pattern), _along_time).run(
        source, groups
    )
    powers, mixed = np.zeros((2, field.size)), np.zeros(source.array.shape[:2])
    for group, (own, series, _) in zip(groups, results, strict=True):
        extent = group.parts[0].blocks[0].extent
        powers[:, prepare.cells(extent.box)] += own
        mixed[:, extent.members] += series
    return Totals(powers[0], powers[1], mixed, [result[2] for result in results])


def _of_raw(blocks: list[Block], _: None) -> list[Fingerprint]:
    return [Fingerprint.of(blocks[0].values)]


def fingerprints(source: Source) -> list[list[Fingerprint]]:
    return Pass("checking", _of_raw).run(source, by_column(source))
