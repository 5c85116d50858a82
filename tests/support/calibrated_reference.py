"""The calibrated variance by brute force, from docs/inference.md: dense matrices, and a loop over units."""

import numpy as np

from support.reference import nearest_set


def hat(z, weights, fitted):
    """H with H y = the weighted regression on the rows `fitted`, predicted for everyone."""
    root = np.sqrt(weights * fitted)
    return z @ np.linalg.pinv(z * root[:, None], 1e-10) * root


def calibrated(y, w, x, shares, omega, squared, *, basis=None, population=True, score=None, cluster=None, cell=None):
    """The variance and its degrees of freedom.

    shares[i, j] is j's share as a match of i, and squared[i, j] their squared distance. `basis` holds the terms of the
    correction, which must span x. `score` holds the fitted probabilities of a logit on x, when matching on it.
    """
    size, sign, ones = len(y), 2.0 * w - 1, np.ones((len(y), 1))
    f = omega * (shares.sum(axis=1) > 0)
    k, total, z = f @ shares, f.sum(), np.hstack([ones, x if basis is None else basis])

    # Each unit effect as weights on the outcomes.
    on_outcomes = sign[:, None] * (np.diag(f > 0) - shares)
    for arm in (False, True) if basis is not None else ():
        if (k * (w == arm)).any():
            on_outcomes[w != arm] -= (on_outcomes @ hat(z, k, w == arm))[w != arm]
    effect, a = on_outcomes @ y, sign * (f @ on_outcomes)

    hats = {arm: hat(z, omega, w == arm) for arm in (False, True)}
    trend = {arm: hats[arm] @ y for arm in hats}
    residual, delta = y - np.where(w, trend[True], trend[False]), trend[True] - trend[False]
    spread = population * f * (delta - f @ delta / total)

    gap, inflation = np.zeros((size, size)), np.ones(size)
    for i in range(size):
        allowed = (w == w[i]) & (np.arange(size) != i) & (True if cell is None else cell == cell[i])
        near = nearest_set(squared[i], allowed, np.ones(size), 4)
        share = omega[near] / omega[near].sum()
        gap[i, i], gap[i, near], inflation[i] = 1, -share, 1 + share @ share

    left, excess, gaps_left = np.zeros(size), 0.0, np.zeros(size)
    if basis is None:
        pair = sign[:, None] * np.where(
            w[:, None], trend[False][:, None] - trend[False], trend[True][:, None] - trend[True]
        )
        gaps_left = (shares * pair).sum(axis=1)
        if score is None:
            term = f[:, None] * shares * (pair - f @ gaps_left / total)
            left, excess = term.sum(axis=0) + term.sum(axis=1), (term**2).sum()
        else:
            own, other = (np.where(flags, gap @ trend[True], gap @ trend[False]) for flags in (w, ~w))
            left = sign * (f * other + k * own)
            excess, slopes = left**2 @ (1 - 1 / inflation), (w - score)[:, None] * z
            information = (z.T * omega * score * (1 - score)) @ z
            left = left - omega * (slopes @ np.linalg.solve(information, left @ slopes))

    if cluster is not None:
        sums = np.zeros(cluster.max() + 1)
        for group in range(len(sums)):
            for arm in (False, True):
                rows = (cluster == group) & (w == arm)
                if rows.any():
                    leverage = omega[rows] @ hats[arm][np.ix_(rows, rows)].sum(axis=1) / omega[rows].sum()
                    noise, rest = (sign * a * residual)[rows].sum(), spread[rows].sum()
                    if population and not k[w == arm].any():
                        leverage, noise, rest = f[rows].sum() / total, noise + rest, 0
                    sums[group] += noise / np.sqrt(1 - leverage) + rest + left[rows].sum()
        return max(sums @ sums - excess, sums @ sums / 4) / total**2, None

    gaps = gap @ (residual / np.sqrt(1 - np.where(w, np.diag(hats[True]), np.diag(hats[False]))))
    sigma2, kept = gaps**2 / inflation, effect - gaps_left
    variance = a**2 @ sigma2 + population * max(
        f**2 @ ((kept - f @ kept / total) ** 2 - sigma2 - shares**2 @ sigma2), 0
    )
    if cell is not None:
        freed = residual**2 / (1 - np.where(w, np.diag(hats[True]), np.diag(hats[False])))
        variance += max((a - f - k) ** 2 @ (freed - sigma2), 0)
    imbalance = max(left @ left - excess, 0)
    bound = np.sqrt(variance * imbalance)
    variance += imbalance + 2 * np.clip((sign * a * gaps + spread) @ left, -bound, bound)
    squares = np.array([a[w == arm] @ a[w == arm] for arm in (False, True)])
    return variance / total**2, squares.sum() ** 2 / (squares**2 / (total**2 / squares - 1)).sum()
