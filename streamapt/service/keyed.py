"""Where the manual and released images import `warm_up` from."""

from streamapt.service.keys.monitors import warm_up

__all__ = ["warm_up"]
