"""The parts of an expectation: the forecast of what comes next, and the seasonal baseline."""
