"""From the histograms in records to the intervals that a `DistributionMonitor` takes."""
