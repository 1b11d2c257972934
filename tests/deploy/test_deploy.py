"""What can be checked of deploy/ without a container engine."""

import json
import re
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client import ProcessCollector

from streamreg_connectors.processing.settings import ServiceSettings, load_settings
from streamreg_connectors.processing.status import Status
from streamreg_connectors.prometheus.collector import ServiceCollector
from tests.servers.processes import require

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DEFAULTS = ServiceSettings()


def read(name):
    return (DEPLOY / name).read_text()


def run(program, *arguments):
    command = [require(program), *arguments]
    result = subprocess.run(command, cwd=DEPLOY / "prometheus", text=True, capture_output=True)
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.kafka
def test_the_rules_pass_their_tests_and_the_configurations_load():
    run("promtool", "test", "rules", "rules_test.yml")
    run("promtool", "check", "config", "prometheus.yml")
    run("amtool", "check-config", "../alertmanager/alertmanager.yml")


@pytest.mark.kafka
def test_the_dashboards_queries_are_promql(tmp_path):
    panels = json.loads(read("grafana/dashboard.json"))["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    rules = [
        {"record": f"query{n}", "expr": re.sub(r"\$__\w+", "5m", query)}
        for n, query in enumerate(queries)
    ]
    (tmp_path / "rules.yml").write_text(yaml.dump({"groups": [{"name": "all", "rules": rules}]}))
    run("promtool", "check", "rules", tmp_path / "rules.yml")


def test_each_rule_has_a_test_and_an_entry_in_the_manual():
    manual = (ROOT / "docs/operations.md").read_text()
    for rule in yaml.safe_load(read("prometheus/rules.yml"))["groups"][0]["rules"]:
        assert f"alertname: {rule['alert']}\n" in read("prometheus/rules_test.yml")
        assert f"`{rule['alert']}`" in manual


@pytest.mark.parametrize(
    "path",
    [
        "deploy/prometheus/rules.yml",
        "deploy/grafana/dashboard.json",
        "docs/operations.md",
        "docs/service.md",
    ],
)
def test_every_metric_named_exists(path):
    families = list(ServiceCollector(Status(DEFAULTS)).describe())
    exported = {each.name + "_total" * (each.type == "counter") for each in families}
    process = [x.name for each in ProcessCollector(registry=None).collect() for x in each.samples]
    prefixes = "streamreg|process" if process else "streamreg"  # Only Linux has the second.
    named = set(re.findall(rf"\b(?:{prefixes})_\w+", (ROOT / path).read_text()))
    assert named
    assert named <= {*exported, *process}


def test_compose_mounts_files_that_exist_and_its_services_find_each_other():
    services = yaml.safe_load(read("compose.yml"))["services"]
    for service in services.values():
        mounts = [volume.split(":")[0] for volume in service.get("volumes", [])]
        assert all((DEPLOY / mount).is_file() for mount in mounts if mount.startswith("."))
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    kafka = load_settings(DEPLOY / "streamreg.toml", {}).kafka
    assert kafka.brokers[0] in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"--topic {kafka.topics[0]} " in services["input-topic"]["command"]
    prometheus = yaml.safe_load(read("prometheus/prometheus.yml"))
    (discovery,) = prometheus["scrape_configs"][0]["dns_sd_configs"]
    assert discovery["names"][0] in services
    assert discovery["port"] == DEFAULTS.metrics.port


def test_the_image_copies_files_that_exist_and_is_not_root():
    dockerfile = read("Dockerfile")
    for line in re.findall(r"^COPY (?!--from)(.+) \S+$", dockerfile, re.MULTILINE):
        for name in line.split():
            assert (ROOT / name).exists()
            assert f"!{name}\n" in read("Dockerfile.dockerignore")
    assert int(re.findall(r"^USER (\d+)$", dockerfile, re.MULTILINE)[-1]) > 0
    assert f"EXPOSE {DEFAULTS.metrics.port}\n" in dockerfile


def test_the_kubernetes_settings_load(tmp_path, monkeypatch):
    kinds = {each["kind"]: each for each in yaml.safe_load_all(read("kubernetes/streamreg.yml"))}
    pod = kinds["Deployment"]["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    for variable in container["env"]:
        monkeypatch.setenv(variable["name"], variable["value"])
    path = tmp_path / "streamreg.toml"
    path.write_text(kinds["ConfigMap"]["data"][Path(container["args"][-1]).name])
    settings = load_settings(path, {})
    assert settings.detector.threads == 2
    assert container["ports"][0]["containerPort"] == settings.metrics.port
    assert pod["terminationGracePeriodSeconds"] > settings.shutdown_timeout.total_seconds()
