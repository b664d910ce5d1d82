"""The paper's form: a few scores xi[m, t], each entering at the lags -L to L."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from ..arrays import tensor
from .descent import Context, Descent


def lag_matrix(xi: Tensor, lags: int) -> Tensor:
    """``xi[m, t + h]`` as ``(members, steps, M (2L + 1))``, from ``(members, steps + 2L, M)``."""
    return xi.unfold(1, 2 * lags + 1, 1).flatten(2)


def factorise(
    series: np.ndarray, present: np.ndarray, components: int, lags: int, device: torch.device | str
) -> tuple[np.ndarray, np.ndarray]:
    """Scores xi and a matrix H such that ``lag_matrix(xi) @ H`` is nearest to ``series``.

    xi starts at the leading principal components, and H is solved anew at each step.
    """
    target = tensor(series, device, float)
    seen = tensor(np.flatnonzero(present), device)
    rows = target.flatten(0, 1)[seen]
    axes = torch.linalg.eigh(rows.T @ rows)[1].flip(1)[:, :components]
    start = target @ axes / (rows @ axes).square().mean(0).sqrt().clamp(min=1e-12)
    start = torch.nn.functional.pad(start, (0, components - axes.shape[1], lags, lags))

    def solve(xi: Tensor) -> tuple[Tensor, Tensor]:
        design = lag_matrix(xi, lags).flatten(0, 1)[seen]
        with torch.no_grad():
            gram = design.T @ design
            gram.diagonal().add_(1e-6 * len(design))
            mixing = torch.linalg.solve_ex(gram, design.T @ rows).result
        return (design @ mixing - rows).square().sum() / rows.square().sum(), mixing

    descent = Descent({"xi": start}, 0.03, Context(device, seed=0))
    for _ in range(60 if lags else 1):
        loss = solve(descent.parameters["xi"])[0]
        loss.backward()
        descent.offer(loss.item())
        descent.record(loss)
        descent.update()
    return descent.best["xi"].cpu().numpy(), solve(descent.best["xi"])[1].cpu().numpy()
