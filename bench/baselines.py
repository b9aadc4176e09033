"""What a person would write without this package."""

import numpy as np
from numba import njit


def numpy_top_k(n: int, k: int) -> float:
    """The paper's Algorithm 1: a Python loop over steps, and vectors over the ranks that matter."""
    u, r, b = np.append(np.ones(k), 0.0), np.arange(1.0, k + 1), k / n
    for t in range(n - 1, 0, -1):
        u[:k] += r / (t + 1) * (u[1:] - u[:k])
        m = min(k, t)
        b = (np.maximum(u[:m], b).sum() + (t - m) * b) / t
    return float(b)


def numpy_expected_rank(n: int) -> float:
    r, b = np.arange(1.0, n + 1), (n + 1) / 2
    for t in range(n - 1, 0, -1):
        m = min(t, int(b * (t + 1) / (n + 1)) + 1)  # no later rank can be accepted
        b = (np.minimum(r[:m] * ((n + 1) / (t + 1)), b).sum() + (t - m) * b) / t
    return float(b)


def _policy_iteration(n: int, step: np.ndarray, cutoff: np.ndarray, reward: np.ndarray) -> float:
    """The state is the step, with n for "stopped", and the action is how many ranks are accepted."""
    from quantecon.markov import DiscreteDP
    from scipy.sparse import csr_matrix

    stop, pairs = cutoff / (step + 1), len(step)
    rows = np.concatenate([np.arange(pairs), np.arange(pairs), [pairs]])
    columns = np.concatenate([np.full(pairs, n), step + 1, [n]])
    moves = csr_matrix((np.concatenate([stop, 1 - stop, [1]]), (rows, columns)), (pairs + 1, n + 1))
    # Policy iteration needs a discount; this one moves the value by less than 1e-7.
    model = DiscreteDP(np.append(reward, 0), moves, 1 - 1e-13, np.append(step, n), np.append(cutoff, 0))
    return float(model.solve("policy_iteration").v[0])


def quantecon_top_k(n: int, k: int) -> float:
    # P(rank 1..k overall | relative rank r at step t) is a hypergeometric tail, built for all t at once.
    t, j = np.arange(1.0, n + 1)[:, None], np.arange(k)
    before = np.cumprod(np.hstack([np.ones((n, 1)), np.maximum(t - j, 0) * (k - j) / (j + 1)]), axis=1)
    after = np.cumprod(np.hstack([np.ones((n, 1)), np.maximum(n - t - j, 0)]), axis=1)[:, ::-1]
    u = np.cumsum((before * after / np.prod(n - j.astype(float)))[:, :0:-1], axis=1)[:, ::-1]
    gains = np.hstack([np.zeros((n, 1)), np.cumsum(u, axis=1)]) / t
    step, cutoff = np.nonzero(np.arange(k + 1) <= t)
    return _policy_iteration(n, step, cutoff, gains[step, cutoff])


def quantecon_expected_rank(n: int) -> float:
    t = np.arange(1, n + 1)
    most = np.minimum(t, 4 * (n + 1) // (n + 1 - t) + 1)  # the optimal cutoff is about 2n/(n - t)
    step = np.repeat(t - 1, most + 1)
    cutoff = np.arange(len(step)) - np.repeat(np.cumsum(most + 1) - most - 1, most + 1)
    allowed = (step < n - 1) | (cutoff == n)
    step, cutoff = step[allowed], cutoff[allowed]
    return -_policy_iteration(n, step, cutoff, -(n + 1) / (step + 2) * cutoff * (cutoff + 1) / 2 / (step + 1))


@njit(cache=True)
def bare_top_k(n: int, k: int) -> tuple[float, float]:
    """Value and mean stopping time only. It stops once nothing is accepted, and stores nothing."""
    u = np.ones(k + 2)
    u[k + 1] = 0.0
    b, seen = k / n, 1.0
    for t in range(n - 1, 0, -1):
        share, total, count = 1.0 / (t + 1), 0.0, 0
        for r in range(1, min(k, t) + 1):
            u[r] += r * share * (u[r + 1] - u[r])
            if u[r] > b:
                total += u[r] - b
                count += 1
        if count == 0:
            return b, seen + t
        b += total / t
        seen = 1 + (1 - count / t) * seen
    return b, seen


@njit(cache=True)
def bare_grid(most_n: int, most_k: int) -> float:
    total = 0.0
    for n in range(1, most_n + 1):
        for k in range(1, min(most_k, n) + 1):
            value, seen = bare_top_k(n, k)
            total += value + seen
    return total
