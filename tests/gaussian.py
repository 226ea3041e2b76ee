"""The default model's priors, as dense matrices."""

import numpy as np

from fenxr.families.patterns.dynamics import Dynamics


def positive_definite(rng, *shape):
    root = rng.standard_normal((*shape, shape[-1]))
    return root @ root.swapaxes(-1, -2) / shape[-1] + 0.5 * np.eye(shape[-1])


def random_dynamics(rng, slots, rank, factors):
    return Dynamics(
        mean=rng.standard_normal((slots, rank)),
        factors=0.5 * rng.standard_normal((slots, rank, factors)),
        kinds=rng.standard_normal((7, factors)),
        scale=rng.uniform(0.5, 1.5, slots),
        covariance=positive_definite(rng, rank),
        links=rng.uniform(0.1, 0.9, slots - 1),
    )


def prior_covariance(dynamics):
    """Return the covariance of a day's pattern weights, flattened from (time, pattern)."""
    distance = np.concatenate([[0], -np.log(dynamics.links).cumsum()])
    across_time = np.exp(-abs(distance[:, None] - distance)) * np.outer(*[dynamics.scale] * 2)
    factors = dynamics.factors.reshape(dynamics.mean.size, dynamics.factors.shape[2])
    return np.kron(across_time, dynamics.covariance) + factors @ factors.T
