"""One read that takes a field's measure: sums over time, sums over space, and checksums."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..execution.integrity import Checksums, checksum
from ..execution.runner import Share, task, tree_reduce
from ..execution.source import Extent
from .baseline import Preprocessor
from .field import Field


class Totals(NamedTuple):
    sums: np.ndarray  # (cells,): of the scaled anomalies
    squares: np.ndarray  # (cells,)
    mixed: np.ndarray  # (source steps, members): the anomalies times a pattern
    checksums: Checksums


def _of_block(extent: Extent, block: np.ndarray, prepare: Preprocessor, pattern: np.ndarray) -> Any:
    powers, mixed = [np.zeros((2, 0))], np.zeros(block.shape[:2])
    for cells, values in prepare.strips([block], extent):
        powers.append(np.stack([values.sum((0, 1)), np.einsum("tmc,tmc->c", values, values)]))
        mixed += values @ pattern[cells]
    return np.concatenate(powers, 1), mixed, [checksum(block)]


def _along_time(*parts: Any) -> Any:
    powers, mixed, checksums = zip(*parts, strict=True)
    return sum(powers), np.concatenate(mixed), np.concatenate(checksums)


def totals(field: Field, pattern: np.ndarray) -> Totals:
    source = field.source
    prepare = field.preprocessor()
    columns = source.columns()

    def build(share: Share) -> list[Any]:
        shared = share(prepare), share(pattern)
        return [
            tree_reduce(_along_time, [task(_of_block, e)(b, *shared) for e, b in column])
            for column in columns
        ]

    results = source.run(build, "checking")
    powers, mixed = np.zeros((2, field.size)), np.zeros(source.array.shape[:2])
    for column, (own, series, _) in zip(columns, results, strict=True):
        powers[:, prepare.cells(column[0][0].box)] += own
        mixed[:, column[0][0].members] += series
    checksums = np.array([result[2] for result in results]).T.reshape(source.array.numblocks)
    return Totals(powers[0], powers[1], mixed, checksums)
