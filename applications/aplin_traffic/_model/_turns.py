"""Turn penalties and bans, as pairs of links."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from aplin import InputError

from .._ragged import Groups
from ._link_table import LARGEST
from ._rows import Rows

if TYPE_CHECKING:
    from ._network import Network

BY_NODES = (
    ("from_node", "from_node_id", "from"),
    ("via_node", "via"),
    ("to_node", "to_node_id", "to"),
)
BY_LINKS = (("from_link", "ib_link_id"), ("to_link", "ob_link_id"))
PENALTY = ("penalty", "cost")
HEADER = [name for names in (*BY_NODES, *BY_LINKS, PENALTY) for name in names]


def read_turns(network: "Network", turns: Any, u_turns: bool) -> tuple[np.ndarray, ...]:
    """Return the link before, the link after and the cost of each turn that has a rule."""
    rules: dict[tuple[int, int], float] = {}
    rows = _rows_of(turns)
    if rows is not None and len(rows):
        column = rows.column(*PENALTY)
        penalty = rows.numbers(column)
        valid = ((penalty >= 0) & (penalty <= LARGEST)) | (penalty == np.inf)
        rows.refuse(~valid, column, "Give a penalty of at least 0, or inf for a ban")
        for row, found in enumerate(_link_pairs(network, rows)):
            if not found:
                raise rows.error(row, 0, "the network has no such turn. Check the ids' order")
            if any(rules.setdefault(turn, penalty[row]) != penalty[row] for turn in found):
                raise rows.error(row, column, "the turn has another penalty above. Remove one")
    if rules and not u_turns:  # Without other rules, no shortest path turns back.
        before, after = Groups(network._tail, len(network._nodes)).join(network._head)
        back = network._tail[before] == network._head[after]
        rules = dict.fromkeys(zip(before[back].tolist(), after[back].tolist()), np.inf) | rules
    before, after = np.array(list(rules), np.int64).reshape(-1, 2).T
    return before, after, np.array(list(rules.values()), float)


def _rows_of(turns: Any) -> Rows | None:
    if turns is None or isinstance(turns, Rows):
        return turns
    if isinstance(turns, pd.DataFrame):
        return Rows(turns, "the turn table")
    if isinstance(turns, Mapping) and all(isinstance(k, tuple) and len(k) == 3 for k in turns):
        keys, names = list(turns), ["from_node", "via_node", "to_node", "penalty"]
        frame = pd.DataFrame([(*k, cost) for k, cost in turns.items()], columns=names, dtype=object)
        return Rows(frame, "turns", lambda row, name: f"turn {keys[row]}")
    raise InputError("turns must be a DataFrame, or a dict from (from, via, to) nodes to a cost")


def _link_pairs(network: "Network", rows: Rows) -> Iterator[list[tuple[int, int]]]:
    named: Any
    if rows.find(*BY_LINKS[0]) is not None:
        named = zip(*(rows.ids(rows.column(*names)).tolist() for names in BY_LINKS))
    else:
        nodes = zip(*(rows.ids(rows.column(*names)).tolist() for names in BY_NODES))
        named = ((turn[:2], turn[1:]) for turn in nodes)
    for first, second in named:
        yield [
            (before, after)
            for before in network._resolve(first)
            for after in network._resolve(second)
            if network._head[before] == network._tail[after]
        ]
