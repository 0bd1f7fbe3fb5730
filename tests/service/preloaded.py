"""What the process that `forks.py` forks has done beforehand."""

import gc

import streamapt.cli.serve
import streamapt.cli.watching
import streamapt.service.kafka.daemon
import streamapt.service.local.watcher  # noqa: F401
import tests.service.forks  # noqa: F401
from streamapt.service.keys.monitors import warm_up

warm_up({})
gc.freeze()
