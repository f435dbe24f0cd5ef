"""The stored atoms: the paths of each pair, with their flows."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from aplin.runtime import jitable, kernel

from .._ragged import offsets, owners, spans
from ._copy import copy_run


class Paths(NamedTuple):
    """Paths grouped by pair. Each runs backwards, as a tree yields it."""

    first: np.ndarray  # (pairs + 1,): the paths of each pair.
    start: np.ndarray  # (paths + 1,): the arcs of each path.
    arcs: np.ndarray  # uint32
    flow: np.ndarray  # (paths,), in car equivalents.


class NewPaths(NamedTuple):
    """At most one path for each pair, in the order of the pairs."""

    pair: np.ndarray
    start: np.ndarray
    arcs: np.ndarray


class Survey(NamedTuple):
    """What the stored paths cost."""

    best: np.ndarray  # (pairs,): the least cost of a path in use; infinite if there is none.
    excess: np.ndarray  # (pairs,): what the pair's trips pay above that.
    keep: np.ndarray  # (paths,): in use, nearly as good, or the best of a pair with no trips.


def no_paths(pairs: int) -> Paths:
    first, start = np.zeros(pairs + 1, np.int64), np.zeros(1, np.int64)
    return Paths(first, start, np.empty(0, np.uint32), np.empty(0))


def take(paths: Paths, chosen: np.ndarray, pair: np.ndarray, pairs: int) -> Paths:
    """Return the `chosen` paths as those of `pair`, which is in order and below `pairs`."""
    sizes = paths.start[chosen + 1] - paths.start[chosen]
    arcs = paths.arcs[spans(paths.start[chosen], sizes)]
    first = offsets(np.bincount(pair, minlength=pairs))
    return Paths(first, offsets(sizes), arcs, paths.flow[chosen])


def select(paths: Paths, wanted: np.ndarray) -> Paths:
    chosen = np.flatnonzero(wanted)
    return take(paths, chosen, owners(paths.first)[chosen], len(paths.first) - 1)


def cut(paths: Paths, begin: int, end: int) -> Paths:
    """Return the paths of the pairs from `begin` up to `end`."""
    low, high = paths.first[begin], paths.first[end]
    start = paths.start[low : high + 1]
    arcs = paths.arcs[start[0] : start[-1]]
    return Paths(paths.first[begin : end + 1] - low, start - start[0], arcs, paths.flow[low:high])


def join(parts: Sequence[Paths]) -> Paths:
    parts = [no_paths(0), *parts]
    return Paths(
        offsets(np.concatenate([np.diff(one.first) for one in parts])),
        offsets(np.concatenate([np.diff(one.start) for one in parts])),
        np.concatenate([one.arcs for one in parts]),
        np.concatenate([one.flow for one in parts]),
    )


def check_paths(arrays: Mapping[str, np.ndarray], pairs: int, links: int) -> Paths:
    """Return paths from a file, or raise ValueError if a kernel could not trust them."""
    first, start, arcs = (
        arrays[name].astype(np.int64, casting="same_kind") for name in ("first", "start", "arcs")
    )
    flow = arrays["flow"].astype(float)
    shapes = first.shape, start.shape, arcs.ndim, flow.ndim
    if shapes != ((pairs + 1,), (flow.size + 1,), 1, 1):
        raise ValueError("the paths are not those of these pairs")
    for begins, least, total in ((first, 0, len(flow)), (start, 1, len(arcs))):
        inside = begins[0] == 0 == begins.min() and begins[-1] == total == begins.max()
        if not inside or (np.diff(begins) < least).any():
            raise ValueError("the paths are out of order")
    if ((arcs < 0) | (arcs >= links)).any() or not ((flow >= 0) & (flow < 1e200)).all():
        raise ValueError("a path has an unknown link or an impossible flow")
    if not np.diff(np.sort(owners(start) << 32 | arcs)).all():
        raise ValueError("a path repeats a link")
    return Paths(first, start, arcs.astype(np.uint32), flow)


def path_sums(paths: Paths, values: np.ndarray) -> np.ndarray:
    """Return the sum of arc `values` along each path."""
    if len(paths.flow) == 0:
        return np.empty(0)
    return np.add.reduceat(values[paths.arcs], paths.start[:-1])


def arc_sums(paths: Paths, values: np.ndarray, arcs: int) -> np.ndarray:
    """Return, for each arc, the sum of `values` over the paths that use it."""
    return np.bincount(paths.arcs, np.repeat(values, np.diff(paths.start)), arcs).astype(float)


@jitable
def part(start: np.ndarray, k: int) -> slice:
    """Return where list `k` lies in its flat array."""
    return slice(start[k], start[k + 1])


@jitable
def sum_over(values: np.ndarray, indices: np.ndarray, start: np.ndarray, k: int) -> float:
    """Add up the `values` that list `k` of `indices` points to."""
    total = 0.0
    for at in range(np.uint64(start[k]), np.uint64(start[k + 1])):
        total += values[indices[at]]
    return total


@kernel
def load(paths: Paths, served: np.ndarray, flow: np.ndarray) -> None:
    """Make each pair's path flows add up to what it is served, and add them to the arcs' `flow`."""
    for pair in range(len(served)):
        low, high = paths.first[pair], paths.first[pair + 1]
        if high == low + 1:
            paths.flow[low] = served[pair]
            continue
        total = 0.0
        for path in range(low, high):
            total += paths.flow[path]
        for path in range(low, high):
            share = paths.flow[path] / total if total > 0 else 1.0 * (path == low)
            paths.flow[path] = share * served[pair]
    for path, amount in enumerate(paths.flow):
        for at in range(np.uint64(paths.start[path]), np.uint64(paths.start[path + 1])):
            flow[paths.arcs[at]] += amount


def survey(paths: Paths, cost: np.ndarray, slack: float = 0.0) -> Survey:
    """Paths without flow are kept if they cost up to `slack` more than the best, as a share."""
    pairs = len(paths.first) - 1
    found = Survey(np.empty(pairs), np.empty(pairs), paths.flow > 0)
    _survey(paths, cost, np.empty(len(paths.flow)), found, float(slack))
    return found


@kernel
def _survey(
    paths: Paths, cost: np.ndarray, path_cost: np.ndarray, found: Survey, slack: float
) -> None:
    for path in range(len(path_cost)):
        path_cost[path] = sum_over(cost, paths.arcs, paths.start, path)
    for pair in range(len(found.best)):
        low, high = paths.first[pair], paths.first[pair + 1]
        if high == low + 1:
            found.best[pair], found.excess[pair], found.keep[low] = path_cost[low], 0.0, True
            continue
        best, excess = np.inf, 0.0
        for path in range(low, high):
            if found.keep[path]:
                best = min(best, path_cost[path])
        if best == np.inf and high > low:
            idle = low
            for path in range(low, high):
                if path_cost[path] < path_cost[idle]:
                    idle = path
            best, found.keep[idle] = path_cost[idle], True
        for path in range(low, high):
            if paths.flow[path] > 0:
                excess += paths.flow[path] * (path_cost[path] - best)
            elif best < path_cost[path] < best * (1 + slack):
                found.keep[path] = True
        found.best[pair], found.excess[pair] = best, excess


def merge(old: Paths, keep: np.ndarray, new: NewPaths) -> Paths:
    """Return the old paths to `keep`, each pair's followed by its new one with no flow."""
    count = np.count_nonzero(keep) + len(new.pair)
    if count == len(keep) and len(new.pair) == 0:
        return old
    arcs = np.empty(len(old.arcs) + len(new.arcs), np.uint32)
    merged = Paths(np.empty_like(old.first), np.empty(count + 1, np.int64), arcs, np.empty(count))
    _merge(old, keep, new, merged)
    return merged._replace(arcs=arcs[: merged.start[-1]])


@kernel
def _merge(old: Paths, keep: np.ndarray, new: NewPaths, merged: Paths) -> None:
    count = used = coming = 0
    run = 0  # Most paths stay, so their arcs are copied in long runs, from here.
    merged.first[0] = merged.start[0] = 0
    for pair in range(len(old.first) - 1):
        for path in range(old.first[pair], old.first[pair + 1]):
            if keep[path]:
                used += old.start[path + 1] - old.start[path]
                merged.flow[count], merged.start[count + 1] = old.flow[path], used
                count += 1
            else:
                _copy_before(old.arcs, run, old.start[path], merged.arcs, used)
                run = old.start[path + 1]
        if coming < len(new.pair) and new.pair[coming] == pair:
            end = old.start[old.first[pair + 1]]
            _copy_before(old.arcs, run, end, merged.arcs, used)
            run, used = end, used + new.start[coming + 1] - new.start[coming]
            _copy_before(new.arcs, new.start[coming], new.start[coming + 1], merged.arcs, used)
            merged.flow[count], merged.start[count + 1] = 0.0, used
            count, coming = count + 1, coming + 1
        merged.first[pair + 1] = count
    _copy_before(old.arcs, run, len(old.arcs), merged.arcs, used)


@jitable
def _copy_before(source: np.ndarray, begin: int, end: int, target: np.ndarray, stop: int) -> None:
    copy_run(source, begin, target, stop - (end - begin), end - begin)
