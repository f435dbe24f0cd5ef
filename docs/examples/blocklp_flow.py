"""Multicommodity flow on a networkx graph, with a shortest path as each commodity's oracle.

A block is one commodity's flow on every arc. Its rows are never written down, and only the arcs'
capacities link the blocks.
"""

import networkx as nx
import numpy as np
from scipy import sparse

from aplin_blocklp import BlockLP, solve


def make_network():
    """Return a grid of two-way streets, and (origin, destination, demand) for each commodity."""
    random = np.random.default_rng(0)
    graph = nx.grid_2d_graph(5, 5).to_directed()
    for arc in graph.edges:
        graph.edges[arc].update(cost=random.uniform(1, 3), capacity=random.uniform(4, 8))
    across = [((k, 0), (4 - k, 4), 3.0) for k in range(5)]
    return graph, across + [((0, k), (4, 4 - k), 2.0) for k in range(1, 5)]


def flow_lp(graph, trips):
    place = {arc: k for k, arc in enumerate(graph.edges)}

    def router(origin, destination, demand):
        def oracle(cost):
            # Prices of capacities only add to the costs, so Dijkstra's method applies.
            path = nx.dijkstra_path(graph, origin, destination, lambda a, z, _: cost[place[a, z]])
            flow = np.zeros(len(cost))
            flow[[place[arc] for arc in nx.utils.pairwise(path)]] = demand
            return flow

        return oracle

    return BlockLP.from_blocks(
        c=[[graph.edges[arc]["cost"] for arc in place]] * len(trips),
        A=[sparse.eye_array(len(place))] * len(trips),
        b0=[graph.edges[arc]["capacity"] for arc in place],
        linking="<=",
        oracles=[router(*trip) for trip in trips],
        names=[f"{origin} to {destination}" for origin, destination, _ in trips],
    )


if __name__ == "__main__":
    graph, trips = make_network()
    s = solve(flow_lp(graph, trips))
    print(f"The least cost is {s.objective:.4f}, and no less than {s.bound:.4f}.")
    dearest = list(graph.edges)[s.prices.argmin()]
    print(f"One more unit of capacity on {dearest} would save {-s.prices.min():.2f}.")
