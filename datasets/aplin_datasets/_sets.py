"""Labelled sets of points."""

import math
import numbers

import numpy as np

from aplin import InputError


def make_sets(
    n_sets: int = 100,
    n_points: int | tuple[int, int] = (2, 10),
    n_features: int = 5,
    *,
    n_classes: int = 2,
    separation: float = 4.0,
    spread: float = 0.3,
    multiple_instance: bool = False,
    random_state: int | np.random.Generator | None = 0,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return `(sets, y)`: a 2-D array of points for each set, and labels from 0.

    A set's centre is drawn around its class's with deviation 1, and its points around that.

    Args:
        n_points: The size of every set, or the least and the greatest size.
        separation: The distance between the centres of two classes. It varies from pair to pair if
            there are more classes than features.
        spread: The deviation of a set's points from its centre.
        multiple_instance: Draw every point around the centre of class 0 with deviation 1, then move
            one point of each set to its own class. `spread` is not used.
        random_state: A seed or a NumPy generator.
    """
    least, most = n_points if isinstance(n_points, tuple | list) else (n_points, n_points)
    for name, value, low in (
        ("n_classes", n_classes, 2),
        ("n_sets", n_sets, n_classes),
        ("n_features", n_features, 1),
        ("n_points", least, 1),
        ("n_points", most, least),
    ):
        if not isinstance(value, numbers.Integral) or value < low:
            raise InputError(f"{name} is {value!r}: give an integer of at least {low}")
    for name, length in (("separation", separation), ("spread", spread)):
        if not isinstance(length, numbers.Real) or not 0 <= length < math.inf:
            raise InputError(f"{name} is {length!r}: give a finite number of at least 0")

    random = np.random.default_rng(random_state)
    classes = random.standard_normal((n_classes, n_features))
    if n_classes <= n_features:  # Orthonormal rows are all equally far apart.
        classes = np.linalg.qr(classes.T)[0].T
    classes -= classes.mean(axis=0)
    classes *= separation / np.linalg.norm(classes[1] - classes[0])
    y = random.permutation(np.arange(n_sets) % n_classes)
    sizes = random.integers(least, most + 1, n_sets)
    stops = np.cumsum(sizes)
    points = random.standard_normal((stops[-1], n_features))
    sets = np.split(points, stops[:-1])
    if multiple_instance:
        points += classes[0]
        points[stops - 1 - random.integers(sizes)] += classes[y] - classes[0]
    else:
        points *= spread
        for members, centre in zip(sets, classes[y] + random.standard_normal((n_sets, n_features))):
            members += centre
    return sets, y
