"""The manual's example application, and a referee for it that shares none of its code."""

import sys
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"
sys.path.insert(0, str(EXAMPLES))

from shares import Clients, Sharing  # noqa: E402

__all__ = ["EXAMPLES", "Clients", "PlainSharing", "Sharing", "fees", "true_gap"]


def fees(clients=200, servers=6, seed=0):
    return np.random.default_rng(seed).uniform(0, clients / 10, (clients, servers))


def true_gap(fee, share):
    assert share.min() >= 0
    np.testing.assert_allclose(share.sum(axis=1), 1, atol=1e-12)
    gradient = fee + share.sum(axis=0)
    return float(np.sum(share * (gradient - gradient.min(axis=1, keepdims=True))))


class PlainClients(Clients):
    """Not marked as compiled, so the engine runs it as Python."""


class PlainSharing(Sharing):
    def oracle_blocks(self):
        return PlainClients(*super().oracle_blocks())
