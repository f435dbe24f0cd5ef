"""Pricing, divided into shards: runs of blocks with their columns of P and A."""

from typing import Any, NamedTuple

import numpy as np

from .._oracles._table import Oracles, Prices, new_prices, price_blocks
from .._product import Product
from .._smooth._objective import Slab

#: A shard has about this many operations, next to which the cost of calling it is small.
SHARD_EFFORT = 2**21
MAX_SHARDS = 64


class Request(NamedTuple):
    x: np.ndarray  # The shard's own variables.
    everything: np.ndarray | None  # All variables, if there is a P.
    dual: np.ndarray  # The slopes of the rows, or the gradient itself if f is a Python function.


class Shard:
    def __init__(self, product: Product, slab: Slab | None) -> None:
        self.product, self.slab = product, slab
        self.oracles: Oracles | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Shard, (self.product, self.slab)  # Addresses mean nothing in another process.


def price_shard(shard: Shard, request: Request) -> tuple[Prices, np.ndarray]:
    """Return the shard's prices, and its part of Px + c."""
    if shard.oracles is None:
        shard.oracles = Oracles(shard.product)
    if shard.slab is None:
        linear = gradient = request.dual.copy()
    else:
        linear, gradient = shard.slab.gradient(request.everything, request.dual)
    prices = new_prices(request.x.copy(), gradient, len(shard.product))
    price_blocks(shard.oracles.table, prices, 0, len(shard.product))
    return prices, linear


def divide(efforts: np.ndarray) -> list[int]:
    """Return the blocks at which shards of about equal effort begin, and then their number."""
    ends = np.cumsum(efforts)
    count = int(min(ends[-1] // SHARD_EFFORT, MAX_SHARDS))
    count = max(1, count - count % 2)  # An even number loads two threads alike.
    cuts = np.searchsorted(ends, ends[-1] * np.arange(1, count) / count, "right")
    return np.unique([0, *cuts, len(efforts)]).tolist()
