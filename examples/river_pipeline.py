"""Score the Shuttle sensor readings that ship with river, inside a river pipeline."""

from river import datasets, metrics, preprocessing

from streamapt import AnomalyDetector

# The scaler is only here to show that the detector fits a pipeline; it needs none.
model = preprocessing.StandardScaler() | AnomalyDetector()
auc = metrics.ROCAUC()

for x, is_anomaly in datasets.Shuttle().take(10_000):
    auc.update(is_anomaly, model.score_one(x))
    model.learn_one(x)

print(auc)
