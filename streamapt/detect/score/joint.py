"""Features that are odd only together: the Mahalanobis distance of their misses."""

import math

from streamapt.detect.numeric import clip
from streamapt.jit import routine
from streamapt.model.likelihood import Floats

MOST_FEATURES = 128  # The work grows with the square; later features stay out of this view.

# Rows of the matrix that holds what is learned: the covariance's come last, then its factor's.
_MEAN, _MEMBER, _COVARIANCE = range(3)
# Rows of the working space.
ROW, BLAME = range(2)

_MEMORY = 2048.0
# Misses are in standard deviations, roughly. This is added to each variance,
# so that a near copy does not make noise count.
_RIDGE = 0.02
# A row farther than this, per feature, is learned as if it were at this distance.
_TRUSTED_DISTANCE = 1.5
_TRUSTED_SPREADS = 8.0


def rows_for(n_features: int) -> int:
    return _COVARIANCE + 2 * n_features


@routine
def distance(joint: Floats, work: Floats) -> float:
    """The distance of `work[ROW]` per member feature, or NaN if one of them is missing.

    Each feature's share of the squared distance is left in `work[BLAME]`.
    """
    n = joint.shape[1]
    factor, solved = joint[_COVARIANCE + n :], work[BLAME]
    members = squares = 0.0
    for i in range(n):
        total = 0.0
        if joint[_MEMBER, i]:
            members += 1
            total = work[ROW, i] - joint[_MEAN, i]
            for j in range(i):
                total -= factor[i, j] * solved[j]
            total /= factor[i, i]
        solved[i] = total
        squares += total * total
    if members < 2 or math.isnan(squares):
        return math.nan
    blame = 0.0
    for i in range(n - 1, -1, -1):
        if joint[_MEMBER, i]:
            precise = solved[i] / factor[i, i]
            for j in range(i):
                solved[j] -= factor[i, j] * precise
            solved[i] = max(precise * (work[ROW, i] - joint[_MEAN, i]), 0.0)
            blame += solved[i]
    for i in range(n):
        solved[i] = solved[i] / blame if blame > 0 else joint[_MEMBER, i] / members
    return math.sqrt(squares / members)


@routine
def learn(joint: Floats, work: Floats, far: float, n_rows: int) -> None:
    """Learn `work[ROW]`, whose `distance` was `far`. A missing feature is taken as average."""
    n = joint.shape[1]
    rate = 1 / min(n_rows + 1, _MEMORY)
    trust = _TRUSTED_DISTANCE / far if far > _TRUSTED_DISTANCE else 1.0
    step = work[BLAME]
    for i in range(n):
        miss = trust * (work[ROW, i] - joint[_MEAN, i])
        step[i] = 0.0 if math.isnan(miss) else clip(miss, -_TRUSTED_SPREADS, _TRUSTED_SPREADS)
        joint[_MEAN, i] += rate * step[i]
        covariance = joint[_COVARIANCE + i]
        for j in range(i + 1):
            covariance[j] += rate * (step[i] * step[j] - covariance[j])


@routine
def refit(joint: Floats, work: Floats, n_rows: int) -> None:
    """Take the features now present as members, and factor their covariance by Cholesky.

    With few rows for so many features, chance alone makes some seem to be copies of the rest.
    """
    n = joint.shape[1]
    ridge = _RIDGE + n / min(n_rows, _MEMORY)
    covariance, factor = joint[_COVARIANCE:], joint[_COVARIANCE + n :]
    for i in range(n):
        joint[_MEMBER, i] = not math.isnan(work[ROW, i])
        for j in range(i + 1):
            total = 0.0
            if joint[_MEMBER, i] and joint[_MEMBER, j]:
                total = covariance[i, j]
                for k in range(j):
                    total -= factor[i, k] * factor[j, k]
                total = total / factor[j, j] if j < i else math.sqrt(max(total, 0.0) + ridge)
            factor[i, j] = total


def widen(joint: Floats, out: Floats) -> None:
    """Copy what was learned into the empty matrix for more features."""
    old, new = joint.shape[1], out.shape[1]
    out[: _COVARIANCE + old, :old] = joint[: _COVARIANCE + old]
    out[_COVARIANCE + new :][:old, :old] = joint[_COVARIANCE + old :]
