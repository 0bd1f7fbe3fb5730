"""What formats 2 and 3 kept in another form than today's."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamapt.detect.expect import slots
from streamapt.detect.expect.slots import NEVER, SLOTS_A_DAY, SLOTS_A_WEEK, slots_of
from streamapt.detect.gauges.gauge import Gauge
from streamapt.detect.gauges.seasonal import ZERO
from streamapt.detect.gauges.sizes import OFF_EDGE, PER_E
from streamapt.detect.gauges.views import HIGH, LOW, VALUE
from streamapt.detect.migrations import layouts
from streamapt.detect.state import Feature, State
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats


def take_stream(old: Any, state: State) -> None:
    stream = state.stream[0]
    layouts.carry(old, state.stream)
    layouts.carry(old["together"], state.stream)
    stream.n_leads, stream.leads_read_at = old["together"][["n", "fitted_at"]].item()


def take_views(features: Any, state: State, places: Sequence[int]) -> None:
    """Give each view a gauge. `places` says where the old format had each of today's views.

    The view `value` measured the density of a number, and now its gaps, so it starts afresh.
    """
    for f, (old, feature) in enumerate(zip(features["views"], state.features, strict=True)):
        gauges, past = state.features["views"]["gauges"][f], old["routine"]
        for view in [VALUE] if feature.fit.categorical else range(VALUE + 1, len(places)):
            at, gauge = places[view], feature.views.gauges[view]
            layouts.carry(old["sizes"][at : at + 1], gauges["sizes"][view : view + 1])
            gauge.slot, gauge.n, gauge.reviewed_at = NEVER, old["n"], old["reviewed_at"]
            gauge.hourly, gauge.hourly_share = past["hourly"][at], past["hourly_share"]
            known = past["ring"]["lap"] > 0
            note_peaks(
                gauge, slots_of(past["ring"]["lap"])[known], past["ring"]["peaks"][known, at]
            )
        for view in HIGH, LOW:
            extent = feature.views.extents[view - HIGH]
            extent.records, extent.counts = old["records"][:, view], old["recorded"]
            extent.was_extreme = old["was_extreme"][view]
        state.stream[0].lately = old["lately"]


def peaks_of(gauge: Gauge, sizes: Floats) -> Ints:
    """Sizes as a gauge's seasonal memory has them."""
    with np.errstate(all="ignore"):
        grades = ZERO + OFF_EDGE + (np.log(sizes) - gauge.sizes.log_unit) * PER_E
    return np.clip(np.nan_to_num(grades), 0, 2 * ZERO - 1).astype(np.int64) * gauge.sizes.started


def note_peaks(gauge: Gauge, half_hours: Ints, peaks: Ints) -> None:
    past = gauge.seasonal
    at, laps = slots.place_of(half_hours)
    past.peaks[at], past.laps[at] = np.maximum(peaks, past.peaks[at]), laps % 255 + 1


def take_new_level(feature: Feature, since: int, noise: float) -> None:
    """Map the baseline to a level that has held from a half hour on, by its first day there."""
    baseline, former = feature.baseline, feature.former
    means = dict(zip(slots_of(baseline.laps).tolist(), baseline.means.tolist(), strict=True))
    pairs = [
        (means[slot - SLOTS_A_DAY], means[slot])
        for slot in range(since, since + SLOTS_A_DAY)
        if slot in means and slot - SLOTS_A_DAY in means
    ]
    if pairs and math.isfinite(shift := float(np.median([new - old for old, new in pairs]))):
        former.gain, former.shift, former.noise = 1.0, shift, max(noise, 1.0)
        former.since, former.forgotten_at = since, since + SLOTS_A_WEEK + SLOTS_A_DAY
        baseline.means[slots_of(baseline.laps) < since] += shift
        baseline.latest.slot = NEVER


def forget_between(feature: Feature, first: int, end: int) -> None:
    """Drop half hours in which the level was another."""
    held = slots_of(feature.baseline.laps)
    feature.baseline.laps[(first <= held) & (held < end)] = 0
    feature.baseline.latest.slot = NEVER
