"""The baselines that treat the network as a time series of matrices: LDS, MLDS and MTR.

Each interpolates an (origin, destination, time) array with NaN gaps, and returns its fit to that.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.paper.gaps import interpolate, mean_square
from benchmarks.peers import Array, gram_start

# From sum(y x'), sum(x x') and the last estimate, to the matrix that best maps x to y.
Regression = Callable[[Array, Array, Array], Array]


def lds(seen: Array, n_states: int, n_iter: int = 10) -> Array:
    """Fit z[t] = A z[t - 1] + noise and y[t] = C z[t] + noise by EM, with y all the edges."""
    filled = interpolate(seen)
    series = filled.reshape(-1, seen.shape[-1])
    leading = np.linalg.eigh(series.T @ series)[1][:, -n_states:]
    emission = np.linalg.qr(series @ leading)[0]
    return _em(series, emission, _free, n_iter).reshape(seen.shape)


def mlds(seen: Array, side: int, n_iter: int = 10) -> Array:
    """Fit an LDS whose state is a `side` x `side` matrix, and A and C are Kronecker products."""
    filled = interpolate(seen)
    _, factors = gram_start(np.moveaxis(filled, -1, 0), (side, side))
    series = filled.reshape(-1, seen.shape[-1])
    return _em(series, np.kron(*factors), _kronecker, n_iter).reshape(seen.shape)


def mtr(seen: Array, n_iter: int = 15) -> Array:
    """Fit Y[t] = A Y[t - 1] B' + noise by alternating least squares.

    The result is each slot's prediction from the one before. The first slot is kept as it is.
    """
    filled = interpolate(seen)
    frames = np.ascontiguousarray(np.moveaxis(filled, -1, 0))
    before, after = frames[:-1], frames[1:]
    left = right = np.eye(len(filled))
    for _ in range(n_iter):
        left = _left_factor(before @ right.T, after)
        right = _left_factor((left @ before).mT, after.mT)
    filled[..., 1:] = np.moveaxis(left @ before @ right.T, 0, -1)
    return filled


def _left_factor(inputs: Array, outputs: Array) -> Array:
    """Return the A that brings A inputs[t] nearest to outputs[t]."""
    x, y = np.hstack(inputs), np.hstack(outputs)
    return _divide(y @ x.T, x @ x.T)


def _em(series: Array, emission: Array, regress: Regression, n_iter: int) -> Array:
    """Return the smoothed `series` (edge, time), from an orthonormal `emission` (edge, state)."""
    size, slots = emission.shape[1], series.shape[1]
    states = emission.T @ series
    # Both noises are isotropic. The floor keeps the filter defined on noiseless data.
    floor = 1e-9 * mean_square(series)
    transition, spread, lagged = np.eye(size), np.zeros((size, size)), np.zeros((size, size))
    for _ in range(n_iter):
        before, after = states[:, :-1], states[:, 1:]
        gram = before @ before.T + (slots - 1) * spread
        transition = regress(after @ before.T + (slots - 1) * lagged, gram, transition)
        emission = regress(series @ states.T, states @ states.T + slots * spread, emission)
        doubt = np.trace(spread) + np.vdot(transition, transition @ spread - 2 * lagged)
        drift = mean_square(after - transition @ before) + doubt / size + floor
        doubt = np.vdot(emission.T @ emission, spread)
        noise = mean_square(series - emission @ states) + doubt / len(series) + floor
        states, spread, lagged = _smooth(series, transition, emission, drift, noise)
    return emission @ states


def _smooth(
    series: Array, transition: Array, emission: Array, drift: float, noise: float
) -> tuple[Array, Array, Array]:
    """Run a steady-state Kalman smoother.

    Returns the states' means (state, time), their covariance, and that of z[t] with z[t - 1].
    """
    identity = np.eye(len(transition))
    information, evidence = emission.T @ emission / noise, series.T @ emission / noise

    def predict(covariance: Array) -> Array:
        return transition @ covariance @ transition.T + drift * identity

    def update(covariance: Array) -> Array:
        return np.linalg.solve(identity + covariance @ information, covariance)

    filtered = _fixed_point(lambda last: update(predict(last)), update(drift * identity))
    predicted = predict(filtered)
    gain = np.linalg.solve(predicted, transition @ filtered).T
    spread = _fixed_point(lambda last: filtered + gain @ (last - predicted) @ gain.T, filtered)

    means = np.empty_like(evidence)
    # Nothing is known of the first state but what is observed.
    means[0] = _divide(evidence[:1], information)[0]
    for t in range(1, len(means)):
        expected = transition @ means[t - 1]
        means[t] = expected + filtered @ (evidence[t] - information @ expected)
    for t in reversed(range(len(means) - 1)):
        means[t] += gain @ (means[t + 1] - transition @ means[t])
    return means.T, spread, spread @ gain.T


def _fixed_point(step: Callable[[Array], Array], value: Array) -> Array:
    for _ in range(50):
        last, value = value, step(value)
        if np.linalg.norm(value - last) <= 1e-3 * np.linalg.norm(value):
            break
    return value


def _free(cross: Array, gram: Array, _last: Array) -> Array:
    return _divide(cross, gram)


def _kronecker(cross: Array, gram: Array, last: Array) -> Array:
    """Improve `last`, a product of two factors of one shape, by least squares on each in turn."""
    rows, columns = (round(n**0.5) for n in cross.shape)
    cross, gram = cross.reshape(rows, rows, columns, columns), gram.reshape((columns,) * 4)
    # Every block of a Kronecker product is a multiple of its second factor.
    blocks = last.reshape(cross.shape).transpose(0, 2, 1, 3).reshape(-1, rows, columns)
    right = blocks[np.square(blocks).sum(axis=(1, 2)).argmax()]
    for _ in range(2):
        left = _divide(
            np.einsum("ijab,jb->ia", cross, right), np.einsum("abcd,bd->ac", gram, right.T @ right)
        )
        right = _divide(
            np.einsum("ijab,ia->jb", cross, left), np.einsum("abcd,ac->bd", gram, left.T @ left)
        )
    return np.kron(left, right)


def _divide(cross: Array, gram: Array) -> Array:
    """Return `cross` times the inverse of `gram`, which may be singular."""
    ridge = 1e-12 * np.trace(gram) * np.eye(len(gram))
    return np.linalg.solve(gram + ridge, cross.T).T
