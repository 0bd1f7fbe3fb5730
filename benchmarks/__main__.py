"""Accuracy and speed in one run: python -m benchmarks --data DIR"""

from benchmarks import accuracy, speed

accuracy.main()
speed.main()
