"""Gauss rules on the reference cells: products of simplices on [0, 1], and a pyramid."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from subdomains.arrays import Floats


@cache
def gauss_rule(simplices: tuple[int, ...], order: int) -> tuple[Floats, Floats]:
    """Points and weights, exact to degree 2·order − 1 on each simplex of the product."""
    points, weights = np.zeros((1, 0)), np.ones(1)
    for dimension in simplices:
        more, more_weights = _simplex_rule(dimension, order)
        points = np.hstack([points.repeat(len(more), 0), np.tile(more, (len(points), 1))])
        weights = np.outer(weights, more_weights).ravel()
    return points, weights


@cache
def pyramid_rule(order: int) -> tuple[Floats, Floats]:
    """Over the unit square, with its apex at (0, 0, 1)."""
    return _cone_rule(*gauss_rule((1, 1), order), order)


def _simplex_rule(dimension: int, order: int) -> tuple[Floats, Floats]:
    if dimension == 1:
        heights, weights = leggauss(order)
        return (heights[:, None] + 1) / 2, weights / 2
    return _cone_rule(*_simplex_rule(dimension - 1, order), order)


def _cone_rule(base: Floats, base_weights: Floats, order: int) -> tuple[Floats, Floats]:
    """Over a base with this rule. Jacobi's weight absorbs the shrinking."""
    from scipy.special import roots_jacobi  # slow to import, and boxes do without

    dimension = base.shape[1] + 1
    heights, weights = roots_jacobi(order, dimension - 1, 0)
    heights = (heights + 1) / 2
    points = [[*point * (1 - height), height] for height in heights for point in base]
    return np.array(points), np.outer(weights / 2**dimension, base_weights).ravel()
