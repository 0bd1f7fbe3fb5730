"""Watching a whole distribution, one interval at a time: `DistributionMonitor`."""
