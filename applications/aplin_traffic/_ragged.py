"""Lists of lists, kept as one flat array and the offsets at which each list begins."""

import numpy as np


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Return where lists of these sizes begin, and at the end their total."""
    result = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=result[1:])
    return result


def spans(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Return the ranges of these starts and sizes, one after another."""
    begins = offsets(sizes)
    return np.repeat(starts - begins[:-1], sizes) + np.arange(begins[-1])


def owners(begins: np.ndarray) -> np.ndarray:
    """Return, for each item, the list that holds it."""
    return np.repeat(np.arange(len(begins) - 1), np.diff(begins))


class Groups:
    """The positions at which each key from 0 to `count` − 1 occurs."""

    def __init__(self, keys: np.ndarray, count: int) -> None:
        self.order = np.argsort(keys, kind="stable")
        self.sizes = np.bincount(keys, minlength=count)
        self.begins = offsets(self.sizes)

    def join(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return every match, as an index into `keys` and a position that has that key."""
        sizes = self.sizes[keys]
        return np.repeat(np.arange(len(keys)), sizes), self.order[spans(self.begins[keys], sizes)]


def lookup(keys: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the position of each of `wanted` among the distinct `keys`, or −1."""
    if len(keys) == 0:
        return np.full(len(wanted), -1)
    order = np.argsort(keys, kind="stable")
    found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)
