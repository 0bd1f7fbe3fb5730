"""Incidents, outages, accuracy and speed in one run: python -m benchmarks --data DIR"""

from benchmarks import accuracy, incidents, outages, speed

incidents.main()
outages.main()
accuracy.main()
speed.main()
