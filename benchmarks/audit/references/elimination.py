"""Expected visits to states, without a subtraction (after Grassmann, Taksar and Heyman 1985)."""

import numpy as np

TRICKLE = 1e-120
"""A rate of discounting so slight that what is discounted by it is the long run."""


def visits(flows, leaks, start):
    """The x with x_j (leaks_j + sum_k flows_jk) = start_j + sum_i x_i flows_ij. Leading axes are a batch."""
    flows, leaks = np.array(flows), np.array(leaks, dtype=flows.dtype)
    found = np.array(np.broadcast_to(start, leaks.shape), dtype=flows.dtype)
    totals = np.empty_like(leaks)
    for k in reversed(range(leaks.shape[-1])):
        totals[..., k] = leaks[..., k] + flows[..., k, :k].sum(axis=-1)
        onward = flows[..., k, :k] / totals[..., k, None]
        flows[..., :k, :k] += flows[..., :k, k, None] * onward[..., None, :]
        leaks[..., :k] += flows[..., :k, k] * (leaks[..., k] / totals[..., k])[..., None]
        found[..., :k] += found[..., k, None] * onward
    for k in range(leaks.shape[-1]):
        found[..., k] = (found[..., k] + (found[..., :k] * flows[..., :k, k]).sum(axis=-1)) / totals[..., k]
    return found


def finite_or_not(mean_time):
    return np.inf if mean_time > TRICKLE**-0.7 else mean_time
