"""The options of `serve`, from flags, the environment and a file."""

import logging
import socket
import subprocess
import threading

import pytest
from kafka.errors import KafkaTimeoutError

from streamapt.cli.serve import serve, settings_from
from streamapt.service.kafka import clients
from streamapt.service.kafka.writer import connect_writer
from tests.cli.commands import invoke
from tests.service.deployment import STREAMAPT
from tests.service.processes import PATIENCE, wait_for

REQUIRED = 'brokers = "{address}"\ntopic = "in"\nalerts-topic = "out"\ngroup = "g"\n'


@pytest.fixture
def dead_address():
    """A port that is ours, and on which nothing listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{reserved.getsockname()[1]}"


@pytest.fixture
def config(tmp_path, dead_address):
    def write(text="", encoding="utf-8"):
        path = tmp_path / "serve.toml"
        path.write_text(REQUIRED.format(address=dead_address) + text, encoding)
        return f"--config={path}"

    return write


def run(*arguments):
    command = [*STREAMAPT, "serve", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode != 0
    assert "Traceback" not in done.stderr
    return done.stderr


def test_flags_come_before_the_environment_and_that_before_the_file(config, monkeypatch):
    monkeypatch.setenv("STREAMAPT_GROUP", "environment")
    monkeypatch.setenv("STREAMAPT_TOPIC", "environment")
    params = serve.make_context("serve", [config(), "--topic=flag"]).params
    assert (params["topic"], params["group"], params["alerts_topic"]) == (
        "flag",
        "environment",
        "out",
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_file_has_lists_numbers_and_switches(config, encoding):
    text = 'value = ["a", "µs"]\nkey = "host name"\nrun_length = 5_000\nalpha = 1e-4\ntls = true'
    params = serve.make_context("serve", [config(text, encoding)]).params
    assert (params["value"], params["key"]) == (("a", "µs"), ("host name",))
    assert (params["run_length"], params["alpha"], params["tls"]) == (5000, 1e-4, True)


@pytest.mark.parametrize(
    ("text", "option", "complaint"),
    [
        ('sasl-pasword = "s3cret"', None, "did you mean 'sasl-password'"),
        ('sasl-password = ["s3cret"]', None, "takes a text or a number"),
        ("sasl-password = s3cret", None, "line 5"),
        ('sasl-password = "s3cret"', None, "needs --sasl-mechanism and --sasl-username"),
        ("[serve]\nalpha = 0.1", None, "top level"),
        ("window = 1000.5", None, "not a valid integer"),
        ("alpha = 2", None, "alpha"),
        ("snapshot-interval = nan", None, "not a duration"),
        ("", "--brokers=kafka://me:s3cret@127.0.0.1", "HOST:PORT"),
        ("", "--alerts-topic=in", "--topic and --alerts-topic must name different topics"),
        ("", "--format=avro", "needs --schema-registry"),
        ("", "--schema-registry=me:s3cret@registry", "takes a URL"),
        ("", "--group=a b", "give --state-topic"),
        ("", f"--tls-ca={__file__}", "holds no PEM certificate"),
        ("", f"--tls-key={__file__}", "needs --tls-cert"),
    ],
)
def test_bad_options_are_explained_without_the_password(
    config, text, option, complaint, monkeypatch
):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(logging.getLogger("streamapt"), "handlers", [])
    result = invoke("serve", config(text), *filter(None, [option]))  # which lets a crash through
    assert result.exit_code != 0
    assert complaint in result.stderr
    assert "s3cret" not in result.output


def test_a_wrong_address_is_one_message(config, dead_address):
    (message,) = run(config()).splitlines()
    assert f"cannot connect to Kafka at {dead_address}" in message


@pytest.mark.parametrize("client", [clients.admin, clients.consumer, connect_writer])
def test_a_failed_connection_leaves_no_thread_behind(client, config, monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_TIMEOUT", 0.2)
    settings = settings_from(serve.make_context("serve", [config()]).params)
    before = set(threading.enumerate())
    with pytest.raises(KafkaTimeoutError), client(settings):
        pass
    wait_for(lambda: set(threading.enumerate()) <= before, "the client's threads to end")


def test_a_metrics_port_in_use_is_one_message(config):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        (message,) = run(config(), f"--metrics-port={taken.getsockname()[1]}").splitlines()
    assert "cannot serve metrics on 127.0.0.1" in message
