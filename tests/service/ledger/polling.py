"""`watch`'s service in this process, with a peer that notes what it is told."""

import math
import random
import time
from contextlib import contextmanager

from streamapt.records import Record
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.local.polled import PolledService
from streamapt.service.metrics.options import Exposure
from streamapt.service.paging.options import Paging

WARM = 300  # minutes, well past any warm-up


class Peer:
    url = "http://peer"

    def __init__(self):
        self.notices = []

    def post(self, notices):
        self.notices += notices

    def latest(self):
        return {frozenset(each.labels.items()): each for each in list(self.notices)}.values()

    def firing(self):
        return [each for each in self.latest() if each.ends_at > time.time()]

    def resolved(self):
        return [each for each in self.latest() if each.ends_at <= time.time()]


def poll(service, minutes, complete_to=math.inf, **levels):
    """Give each key its level, with noise, in each of some minutes. None is no sample."""
    records = [
        Record(key, 60.0 * minute, {"x": level + random.Random(f"{key}{minute}").gauss()})
        for minute in minutes
        for key, level in levels.items()
        if level is not None
    ]
    end = 60.0 * minutes[-1]
    service.poll(records, end, lambda key: True, {"queries": [([""], [1000 * end])]}, complete_to)


@contextmanager
def killed_at_the_end(path, peer, by_incident=False, critical=None, **options):
    monitors, paging = KeyedMonitors(**options), Paging([peer], 0, by_incident, critical)
    with PolledService(monitors, path, None, Exposure(hold=0), paging) as service:
        yield service
        with service._lock:
            service._mid_commit = True
