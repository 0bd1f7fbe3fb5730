"""Empirical Bayes: the member of a prior's family under which the data are most likely."""

from collections.abc import Callable
from functools import partial

from streamapt.model.forward import Ints, Model, Nodes, empty_nodes, log_evidence, rebuild
from streamapt.model.prior import Prior, compile_prior
from streamapt.model.space import Space

# The paper's ranges for I and β.
_N_STATES = range(2, 12)
_MOST_STICKINESS = 2.0
# β and the chance of stopping are reported to this many decimals, far finer than data fix them.
_DECIMALS = 2


def fit(prior: Prior, space: Space, leaf_counts: Ints) -> tuple[Model, Nodes]:
    """The tree of some counts, in one forward pass."""
    model = compile_prior(prior, space.depth, space.theta0)
    nodes = empty_nodes(model, space.depth)
    nodes.count[len(leaf_counts) :] = leaf_counts
    rebuild(model, nodes)
    return model, nodes


def best_prior(prior: Prior, space: Space, leaf_counts: Ints) -> Prior:
    """The maximum marginal likelihood estimate. The grid's range and fineness stay as they are."""

    def evidence(candidate: Prior) -> float:
        return log_evidence(fit(candidate, space, leaf_counts)[1])

    def varied(**changes: float) -> Prior:
        return getattr(Prior, prior.family)(**{**prior.parameters, **changes})

    def best_along(member: Callable[..., Prior], name: str, most: float) -> Prior:
        best = _maximise(lambda value: evidence(member(**{name: value})), most)
        return member(**{name: best})

    if leaf_counts.sum() < 2:  # Every prior explains one point equally well.
        return prior
    match prior.family:
        case "markov":
            members = [partial(varied, n_states=n) for n in _N_STATES]
            candidates = [best_along(each, "stickiness", _MOST_STICKINESS) for each in members]
        case "independent":
            candidates = [varied(n_states=n) for n in _N_STATES]
        case "optional":
            candidates = [best_along(varied, "stop", 1.0)]
        case _:
            return prior
    return max(candidates, key=evidence)


def _maximise(function: Callable[[float], float], most: float) -> float:
    """Where a smooth function peaks on [0, most]. Brent's method never tries the ends itself."""
    from scipy.optimize import minimize_scalar

    found = minimize_scalar(
        lambda x: -function(x), bounds=(0, most), options={"xatol": 10**-_DECIMALS / 2}
    )
    return max((round(float(found.x), _DECIMALS), 0.0, most), key=function)
