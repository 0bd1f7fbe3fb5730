"""From a Kafka topic to an alert and a metric, in one script.

Start a broker with `make kafka`, then: python examples/kafka_to_prometheus.py 127.0.0.1:9092
"""

import json
import random
import socket
import subprocess
import sys
import time
import uuid
from contextlib import closing
from http.client import HTTPConnection

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer

brokers = sys.argv[1] if len(sys.argv) > 1 else "127.0.0.1:9092"
topic = f"latency-{uuid.uuid4().hex[:6]}"
alerts_topic = f"{topic}-alerts"

with KafkaAdminClient(bootstrap_servers=brokers) as admin:
    admin.create_topics([topic, alerts_topic], wait_for_metadata=True)

# Three hosts report their latency. One of them has a bad moment.
rng = random.Random(0)
with KafkaProducer(bootstrap_servers=brokers) as producer:
    for step in range(300):
        for host in ("web-1", "web-2", "web-3"):
            latency = 9000 if (host, step) == ("web-2", 250) else rng.gauss(40, 3)
            producer.send(topic, json.dumps({"latency_ms": latency}).encode(), host.encode())

with socket.create_server(("127.0.0.1", 0)) as probe:
    port = probe.getsockname()[1]
options = [f"--brokers={brokers}", f"--topic={topic}", f"--alerts-topic={alerts_topic}"]
daemon = subprocess.Popen(
    [
        sys.executable,
        "-m",
        "streamapt",
        "serve",
        *options,
        f"--group={topic}",
        f"--metrics-port={port}",
    ]
)
try:
    # Only with read_committed does a reader see each alert exactly once.
    with closing(
        KafkaConsumer(
            alerts_topic,
            bootstrap_servers=brokers,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            consumer_timeout_ms=240_000,
        )
    ) as consumer:
        for message in consumer:
            alert = json.loads(message.value)
            print(f"{alert['key']}: {alert['message']}")
            if alert["value"] == 9000:
                break

    # This is what Prometheus scrapes. It follows the commit by a moment.
    page = ""
    while 'streamapt_key_score{key="web-2"}' not in page or 'kind="point"} 0.0' in page:
        time.sleep(0.2)
        with closing(HTTPConnection("127.0.0.1", port)) as connection:
            connection.request("GET", "/metrics")
            page = connection.getresponse().read().decode()
    for line in page.splitlines():
        if line.startswith(("streamapt_alerts_total", "streamapt_key_score")):
            print(line)
finally:
    daemon.terminate()
    daemon.wait()
