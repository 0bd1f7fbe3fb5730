"""Online ridge regression on three inputs."""

from typing import Annotated

from streamapt.detect.numeric import clip, toward
from streamapt.detect.record import Record
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

Three = tuple[float, float, float]

_FARTHEST = 1e4  # in units; it keeps squares finite
_HEAVIEST = 2.0  # No input is worth more than this many times itself.
_COLLINEAR = 1.001  # on the diagonal, so that two equal inputs share their weight


class Regression(Record):
    gram: Annotated[Floats, 3, 3]  # mean products of the inputs
    cross: Annotated[Floats, 3]  # and of each with the target
    square: float  # of the target
    weights: Annotated[Floats, 3]
    alone: float  # the first input's weight without the others


@inlined
def predict(regression: Regression, inputs: Three) -> float:
    weights = regression.weights
    return weights[0] * inputs[0] + weights[1] * inputs[1] + weights[2] * inputs[2]


@inlined
def explained(regression: Regression) -> float:
    """The share of the target's mean square that the inputs account for."""
    cross = regression.cross
    total = predict(regression, (cross[0], cross[1], cross[2]))
    return total / regression.square if regression.square > 0 else 0.0


@inlined
def _scaled(x: float, unit: float) -> float:
    return clip(x / unit, -_FARTHEST, _FARTHEST)


@routine
def learn(regression: Regression, inputs: Three, target: float, unit: float, memory: float) -> None:
    """Learn one case, measured in `unit`. The larger that is, the less the case counts."""
    x = _scaled(inputs[0], unit), _scaled(inputs[1], unit), _scaled(inputs[2], unit)
    y, rate = _scaled(target, unit), 1 / memory
    regression.square = toward(regression.square, y * y, memory)
    for i in range(3):
        regression.cross[i] += rate * (x[i] * y - regression.cross[i])
        for j in range(i + 1):
            regression.gram[i, j] += rate * (x[i] * x[j] - regression.gram[i, j])


@inlined
def _bounded(weight: float) -> float:
    return clip(weight, -_HEAVIEST, _HEAVIEST)


@routine
def solve(regression: Regression, ridge: float) -> None:
    """Solve the normal equations by elimination. A weight makes up for those that were bounded."""
    gram, cross, weights = regression.gram, regression.cross, regression.weights
    a = gram[0, 0] * _COLLINEAR + ridge
    b = gram[1, 1] * _COLLINEAR + ridge - gram[1, 0] ** 2 / a
    link = gram[2, 1] - gram[2, 0] * gram[1, 0] / a
    c = gram[2, 2] * _COLLINEAR + ridge - gram[2, 0] ** 2 / a - link**2 / b
    second = cross[1] - gram[1, 0] / a * cross[0]
    weights[2] = _bounded((cross[2] - gram[2, 0] / a * cross[0] - link / b * second) / c)
    weights[1] = _bounded((second - link * weights[2]) / b)
    weights[0] = _bounded((cross[0] - gram[1, 0] * weights[1] - gram[2, 0] * weights[2]) / a)
    regression.alone = _bounded(cross[0] / a)
