"""The density estimators of the study. Each takes a sample and returns its estimate's pdf."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import BayesianGaussianMixture

from streamapt.model.prior import Prior
from streamapt.model.tree import MarkovAPT

Density = Callable[[np.ndarray], np.ndarray]

DEPTH = 12
# scikit-learn's default priors expect each component to be as wide as the sample, and then miss
# every spike. The paper's mixture learns that scale; here each sample chooses among these.
MIXTURE_PRIOR_SCALES = (1, 0.03, 0.001)
MIXTURE_COMPONENTS = 20
BANDWIDTHS = np.geomspace(2e-4, 0.2, 19)


def tuned_tree(prior: Prior, sample: np.ndarray) -> Density:
    tree = MarkovAPT(prior, DEPTH)
    tree.update(sample)
    tree.tune()
    return tree.pdf


def variational_mixture(sample: np.ndarray) -> Density:
    """A Dirichlet process mixture of normals: a stand-in for the paper's, which uses MCMC."""
    held_out, rest = np.split(sample, [len(sample) // 4])

    def held_out_likelihood(scale: float) -> float:
        with np.errstate(divide="ignore"):
            return np.log(_mixture(rest, scale)(held_out)).sum()

    return _mixture(sample, max(MIXTURE_PRIOR_SCALES, key=held_out_likelihood))


def _mixture(sample: np.ndarray, prior_scale: float) -> Density:
    mixture = BayesianGaussianMixture(
        n_components=MIXTURE_COMPONENTS,
        covariance_type="spherical",
        covariance_prior=prior_scale * sample.var(),
        mean_precision_prior=prior_scale,
        reg_covar=1e-9,
        max_iter=1000,
        random_state=0,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        mixture.fit(sample[:, None])
    # `score_samples` is a variational bound, which does not integrate to 1.
    components = stats.norm(mixture.means_[:, 0], np.sqrt(mixture.covariances_))
    return lambda xs: components.pdf(xs[:, None]) @ mixture.weights_


def kernel_estimate(sample: np.ndarray) -> Density:
    """A Gaussian KDE, with the bandwidth of highest leave-one-out likelihood."""
    squares = squareform(pdist(sample[:, None], "sqeuclidean"))
    np.fill_diagonal(squares, np.inf)
    nearest = squares.min(axis=1)
    beyond_nearest = squares - nearest[:, None]

    def left_out_likelihood(bandwidth: float) -> float:
        rate = 0.5 / bandwidth**2
        kernels = np.exp(-np.minimum(rate * beyond_nearest, 50)).sum(axis=1)
        return np.sum(np.log(kernels / bandwidth) - rate * nearest)

    bandwidth = max(BANDWIDTHS, key=left_out_likelihood)
    return stats.gaussian_kde(sample, bandwidth / sample.std(ddof=1))


TREES = {
    "Markov-APT": partial(tuned_tree, Prior.markov()),
    "APT": partial(tuned_tree, Prior.independent()),
    "OPT": partial(tuned_tree, Prior.optional()),
    "PT": partial(tuned_tree, Prior.polya_tree()),
}
PEERS = {"DPM stand-in": variational_mixture, "KDE": kernel_estimate}
METHODS = TREES | PEERS
