"""Retrain a classifier when its errors show that the concept has changed."""

from itertools import chain

from river import drift, metrics, naive_bayes
from river.datasets import synth

from streamapt import DriftDetector

detector = DriftDetector(run_length=10_000)
model = drift.DriftRetrainingClassifier(naive_bayes.GaussianNB(), drift_detector=detector)
accuracy = metrics.Accuracy()

before, after = (synth.Sine(classification_function=k, seed=k).take(2000) for k in (0, 1))
for row, (x, y) in enumerate(chain(before, after)):
    accuracy.update(y, model.predict_one(x))
    model.learn_one(x, y)
    if model.drift_detector.drift_detected:
        print(f"drift at row {row}")

print(accuracy)
