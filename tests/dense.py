"""The method on whole (day, origin, destination, time) tensors, to check the factored code by."""

import numpy as np
import scipy.linalg

from fenxr.numerics.tensor import Tucker


def product(core, origins, destinations, curves):
    for factor in (origins, destinations, curves):
        core = np.tensordot(core, factor, (1, 1))
    return core


def tensor(point):
    return product(point.core, point.nodes, point.nodes, point.curves)


def tangent(point, vector):
    core, nodes, curves = point
    return (
        product(vector.core, nodes, nodes, curves)
        + product(core, vector.nodes, nodes, curves)
        + product(core, nodes, vector.nodes, curves)
        + product(core, nodes, nodes, vector.curves)
    )


def tangent_basis(point):
    """Return orthonormal columns that span the derivative of `tensor` in every parameter."""
    ends = np.cumsum([part.size for part in point])
    columns = []
    for unit in np.eye(ends[-1]):
        parts = zip(np.split(unit, ends[:-1]), point, strict=True)
        columns.append(tangent(point, Tucker(*(x.reshape(p.shape) for x, p in parts))).ravel())
    return scipy.linalg.orth(np.transpose(columns), rcond=1e-10)


def projection(point, values):
    basis = tangent_basis(point)
    return (basis @ (basis.T @ values.ravel())).reshape(values.shape)


def unfold(values, axis):
    return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)


def shosvd(values, n_communities, n_basis):
    nodes = _leading(np.hstack([unfold(values, 1), unfold(values, 2)]), n_communities)
    curves = _leading(unfold(values, 3), n_basis)
    return Tucker(product(values, nodes.T, nodes.T, curves.T), nodes, curves)


def retraction(point, change):
    return shosvd(tensor(point) + change, point.nodes.shape[1], point.curves.shape[1])


def objective(point, data, times, alphas):
    slopes = np.diff(point.curves, axis=0) / np.sqrt(np.diff(times))[:, None]
    penalty = np.sort(alphas) @ np.linalg.svd(slopes, compute_uv=False) ** 2
    return (np.nansum((tensor(point) - data) ** 2) + penalty) / 2


def gradient(point, data):
    """Return the Riemannian gradient without smoothing."""
    return projection(point, np.nan_to_num(tensor(point) - data))


def iterations(point, data):
    """Yield the points of conjugate gradient without smoothing, where no step is refused.

    Steps come from a predicted curvature, and the next one starts at the line's true minimum.
    """
    share, offset = np.isfinite(data).mean(), 0.0
    grad = gradient(point, data)
    direction = -grad
    while True:
        slope, length = np.vdot(grad, direction), np.vdot(direction, direction)
        step = -slope / (share * length)
        point = retraction(point, offset + step * direction)
        yield point
        here, last = gradient(point, data), projection(point, grad)
        carried = projection(point, direction)
        curvature = (np.vdot(here, carried) - slope) / step
        reach = -slope / curvature / step
        share = np.sqrt(share * curvature / length)
        new = last + reach * (here - last)
        beta = max(np.vdot(new, new - last) / np.vdot(grad, grad), 0)
        grad, direction, offset = new, beta * carried - new, (reach - 1) * step * carried


def _leading(matrix, count):
    return np.linalg.svd(matrix, full_matrices=False)[0][:, :count]
