"""Sample traffic: the latency of twenty hosts, with spikes and lasting slowdowns.

python producer.py HOST:PORT TOPIC
"""

import json
import random
import sys
import time

from kafka import KafkaProducer

STEP_SECONDS = 0.2


def main(brokers: str, topic: str) -> None:
    producer = KafkaProducer(bootstrap_servers=brokers, linger_ms=50)
    usual = {f"web-{n:02}": random.uniform(20, 80) for n in range(20)}
    slow = set()
    while True:
        if random.random() < STEP_SECONDS / 120:  # Every two minutes a host slows or recovers.
            slow ^= {random.choice(list(usual))}
        spiking = random.choice(list(usual)) if random.random() < STEP_SECONDS / 45 else None
        for host, median in usual.items():
            factor = 10 if host == spiking else 1.5 if host in slow else 1
            latency = factor * median * random.lognormvariate(0, 0.15)
            producer.send(topic, json.dumps({"latency_ms": latency}).encode(), host.encode())
        time.sleep(STEP_SECONDS)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
