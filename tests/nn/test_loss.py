import numpy as np
import pytest
import torch

from xspectralnn.nn import loss
from xspectralnn.spectral.windows import LagWindow

from ..truth import assert_close, window_value


def dense_spectrum(x, theta, max_lag):
    """Of ``(members, steps, cells)``, in torch."""
    steps, total = x.shape[1], 0
    for h in range(-max_lag, max_lag + 1):
        ahead, behind = x[:, max(h, 0) : steps + min(h, 0)], x[:, max(-h, 0) : steps - max(h, 0)]
        covariance = (ahead.mT @ behind).mean(0) / steps
        total = (
            total
            + window_value("parzen", h / max_lag)
            * covariance
            * torch.exp(-1j * h * theta)[:, None, None]
        )
    return total


@pytest.mark.parametrize("short", [True, False], ids=["periodogram", "lagged"])
@pytest.mark.parametrize("halves", [False, True], ids=["full grid", "two batches"])
@pytest.mark.parametrize("members", [1, 2])
def test_fast_loss_and_gradient_equal_the_dense_ones(short, halves, members, monkeypatch):
    monkeypatch.setattr(loss, "SHORT_RECORD", 1024 if short else 0)
    noise = np.random.default_rng(0)
    data, weights = (
        torch.tensor(noise.standard_normal((members * 25, 14))),
        torch.tensor(noise.random(14)),
    )
    scores, patterns = (
        torch.tensor(noise.standard_normal(s), requires_grad=True)
        for s in ((members * 25, 3), (14, 3))
    )
    fast = loss.SpectralLoss(
        LagWindow("parzen", 6, np.ones((members, 25), bool)), torch.device("cpu")
    )
    u, v = (slice(0, 6), slice(6, 14)) if halves else (slice(None), slice(None))

    one = loss.gram_terms(data[:, u], weights[u], patterns[u])
    two = loss.gram_terms(data[:, v], weights[v], patterns[v]) if halves else one
    constant = fast.constant(data[:, u] * weights[u].sqrt(), data[:, v] * weights[v].sqrt())
    found = fast.integral(fast.squared_distance(scores, one, two, constant), 1e-12 * constant)

    theta = torch.tensor(fast.theta)
    first, second = (
        dense_spectrum(x.reshape(members, 25, 14), theta, 6) for x in (data, scores @ patterns.T)
    )
    squared = ((first - second).abs() ** 2 * torch.outer(weights, weights))[:, u, v].sum((1, 2))
    expected = torch.trapezoid(squared.sqrt(), theta) / np.pi

    assert_close(found.item(), expected.item())
    for ours, theirs in zip(
        *(torch.autograd.grad(x, (scores, patterns)) for x in (found, expected)), strict=True
    ):
        assert_close(ours, theirs)
