"""A fourth application: clients share their load among servers, whose cost is ½ load².

Client i spreads one unit over the servers, and pays `fee[i, j]` for each unit on server j.
"""

from typing import NamedTuple

import numpy as np

from aplin.engine import MOVED, Options, Plan, Pricing, Problem, solve
from aplin.runtime import compiled, kernel


@compiled
class Clients(NamedTuple):
    fee: np.ndarray  # (clients, servers)
    share: np.ndarray  # (clients, servers): the point x
    load: np.ndarray  # (servers,): kept up to date by the steps
    pair: np.ndarray  # Scratch: the dearest server in use, and the cheapest of all.

    def cost(self, client, server):
        return self.fee[client, server] + self.load[server]

    def gap(self, client):
        dear, cheap, paid = -1, 0, 0.0
        for server in range(len(self.load)):
            cost = self.cost(client, server)
            paid += cost * self.share[client, server]
            if cost < self.cost(client, cheap):
                cheap = server
            if self.share[client, server] > 0 and (dear < 0 or cost > self.cost(client, dear)):
                dear = server
        self.pair[0], self.pair[1] = dear, cheap
        return paid - self.cost(client, cheap)

    def step(self, client):
        dear, cheap = self.pair[0], self.pair[1]
        saving = self.cost(client, dear) - self.cost(client, cheap)
        amount = min(saving / 2, self.share[client, dear])
        self.share[client, dear] -= amount
        self.share[client, cheap] += amount
        self.load[dear] -= amount
        self.load[cheap] += amount
        return MOVED


@kernel(allocates=True)
def cheapest_servers(fee, load):
    return np.array([np.argmin(row + load) for row in fee])


def price_shard(fee, load):
    return cheapest_servers(fee, load)


class Sharing(Problem):
    name = "sharing"

    def __init__(self, fee):
        self.fee = fee
        self.share = np.full(fee.shape, 1 / fee.shape[1])

    def shards(self):
        return [self.fee[first : first + 64] for first in range(0, len(self.fee), 64)]

    def price(self, pool):
        self.load = self.share.sum(axis=0)  # Afresh: the steps' running sum drifts.
        self.best = np.concatenate(pool.map(price_shard, [self.load] * len(pool)))
        cost = self.fee + self.load
        self.gaps = (cost * self.share).sum(axis=1) - cost[np.arange(len(cost)), self.best]
        objective = self.load @ self.load / 2 + (self.fee * self.share).sum()
        return Pricing(gap=self.gaps.sum(), objective=objective, block_gaps=self.gaps)

    def oracle_blocks(self):
        return Clients(self.fee, self.share, self.load, np.zeros(2, np.int64))

    def plan(self, pricing):
        blocks = self.oracle_blocks()
        return Plan(blocks=blocks, order="shuffled", resweeps=3, target=0.01 * pricing.gap)

    def step_all(self):
        direction = np.eye(len(self.load))[self.best] - self.share
        shift = direction.sum(axis=0)
        self.share += self.gaps.sum() / max(shift @ shift, self.gaps.sum()) * direction
        return True

    def identity(self, pool):
        return [self.fee]

    def state(self):
        return {"share": self.share}

    def restore(self, state, version, pool):
        self.share = state["share"].reshape(self.fee.shape).astype(float)


if __name__ == "__main__":
    problem = Sharing(np.random.default_rng(0).uniform(0, 50, (500, 8)))
    print(solve(problem, Options(tol=1e-8)).message)
