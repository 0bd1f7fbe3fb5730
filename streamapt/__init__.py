"""Streaming anomaly and change detection with Markov adaptive Pólya trees."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamapt.adapters import AnomalyDetector, DriftDetector
    from streamapt.detect.monitor import Monitor
    from streamapt.detect.results import Alert, Batch, Episode, Range, Result
    from streamapt.detect.store.snapshot import SnapshotError
    from streamapt.distribution.monitor import DistributionMonitor
    from streamapt.model.prior import Prior
    from streamapt.model.tree import MarkovAPT

__all__ = [
    "Alert",
    "AnomalyDetector",
    "Batch",
    "DistributionMonitor",
    "DriftDetector",
    "Episode",
    "MarkovAPT",
    "Monitor",
    "Prior",
    "Range",
    "Result",
    "SnapshotError",
]

# Each name is imported on first use, so that `streamapt --help` does not wait for Numba.
_MODULES = {
    "adapters": ("AnomalyDetector", "DriftDetector"),
    "detect.monitor": ("Monitor",),
    "detect.results": ("Alert", "Batch", "Episode", "Range", "Result"),
    "detect.store.snapshot": ("SnapshotError",),
    "distribution.monitor": ("DistributionMonitor",),
    "model.prior": ("Prior",),
    "model.tree": ("MarkovAPT",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
