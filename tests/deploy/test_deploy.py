"""What can be checked of deploy/ without a container engine."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from prometheus_client import ProcessCollector
from typer.testing import CliRunner

from streamreg_connectors.cli.commands import app
from streamreg_connectors.paging.metrics import PagingCollector
from streamreg_connectors.processing.settings import ServiceSettings, load_settings
from streamreg_connectors.processing.status import STUCK_SECONDS, Status
from streamreg_connectors.prometheus.collector import ServiceCollector
from streamreg_connectors.prometheus.server import serve_metrics
from tests.servers.processes import require
from tests.servers.registry import make_certificate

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
    collectors = ServiceCollector(Status(DEFAULTS)), PagingCollector(Status(DEFAULTS))
    families = [family for each in collectors for family in each.describe()]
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


def test_no_volume_hides_the_images_kernels():
    (prefix,) = re.findall(r"^RUN (\S+)/bin/python deploy/precompile.py$", read("Dockerfile"), re.M)
    assert f"COPY --from=build {prefix} {prefix}\n" in read("Dockerfile")
    assert not [path for path in DEPLOY.rglob("*.yml") if prefix in path.read_text()]


def test_the_image_is_built_with_every_live_kernel_that_python_calls():
    script = """
import pkgutil, runpy, sys
import streamreg.live
from streamreg_connectors import kafka, processing
runpy.run_path(sys.argv[1])["use_everything"]()
packages = streamreg.live, kafka, processing
for module in (m for p in packages for m in pkgutil.walk_packages(p.__path__, f"{p.__name__}.")):
    for name, kernel in vars(pkgutil.resolve_name(module.name)).items():
        is_kernel = hasattr(kernel, "py_func") and hasattr(kernel, "twin")
        if is_kernel and kernel.__module__ == module.name:
            print(name, bool(kernel.signatures))
"""
    command = [sys.executable, "-c", script, DEPLOY / "precompile.py"]
    used = dict(map(str.split, subprocess.check_output(command, text=True).splitlines()))
    assert {"advance", "_scan", "_locate"} <= used.keys()
    assert set(used.values()) == {"True"}, used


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


def test_the_images_health_check_works_with_and_without_tls(tmp_path):
    (line,) = re.findall(r"^HEALTHCHECK CMD (.+)$", read("Dockerfile"), re.MULTILINE)
    certificate, key = make_certificate(tmp_path, "port", "DNS:streamreg.example")
    for tls in (None, {"certificate_file": certificate, "key_file": key}):
        status = Status(ServiceSettings(metrics={"port": 0, "token": "t", "tls": tls}))
        with serve_metrics(status) as server:
            code = json.loads(line)[-1].replace(str(DEFAULTS.metrics.port), str(server.port))
            for failed in (0, 1):
                status.last_loop -= failed * (STUCK_SECONDS + 1)
                command = [sys.executable, "-c", code]
                assert subprocess.run(command, env={}, capture_output=True).returncode == failed


def is_in(mount, directory):
    """Whether the image, with that setting for `state.directory`, writes under `mount`."""
    home = re.findall(r"^WORKDIR (.+)$", read("Dockerfile"), re.MULTILINE)[-1]
    return (home / directory).is_relative_to(mount)


def manifest(name):
    kinds = {each["kind"]: each for each in yaml.safe_load_all(read(name))}
    pod = kinds["Deployment"]["spec"]["template"]["spec"]
    (writable,) = (x for x in pod["containers"][0]["volumeMounts"] if not x.get("readOnly"))
    (volume,) = (each for each in pod["volumes"] if each["name"] == writable["name"])
    return kinds, pod, writable["mountPath"], volume


def test_kafka_workers_have_somewhere_to_queue_pages():
    assert is_in(manifest("kubernetes/streamreg.yml")[2], DEFAULTS.state.directory)
    compose = yaml.safe_load(read("compose.yml"))
    volume, mount = compose["services"]["streamreg"]["volumes"][-1].split(":")
    assert volume in compose["volumes"]
    assert is_in(mount, load_settings(DEPLOY / "streamreg.toml", {}).state.directory)


@pytest.fixture
def checked(monkeypatch):
    """Gives the settings of a command line that passes `--check`."""
    found = []

    def load(*arguments):
        found.append(load_settings(*arguments))
        return found[-1]

    def check(*arguments):
        result = CliRunner().invoke(app, [*map(str, arguments), "--check"])
        assert result.exit_code == 0, result.output
        return found[-1]

    monkeypatch.setattr("streamreg_connectors.service.main.load_settings", load)
    return check


def check_queries(settings, folder):
    queries = settings.prometheus.resolved.values()
    rules = [{"record": each.name, "expr": each.expression} for each in queries]
    (folder / "queries.yml").write_text(yaml.dump({"groups": [{"name": "all", "rules": rules}]}))
    run("promtool", "check", "rules", folder / "queries.yml")


@pytest.mark.kafka
def test_the_compose_file_with_no_kafka_fits_together(tmp_path, monkeypatch, checked):
    compose = yaml.safe_load(read("no-kafka/compose.yml"))
    services, own = compose["services"], compose["services"]["streamreg"]
    # The files, under the names that they have in the containers.
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        for source, target, *_ in (each.split(":") for each in service.get("volumes", [])):
            if source not in compose["volumes"]:
                shutil.copy(DEPLOY / "no-kafka" / source, tmp_path / Path(target).name)
    assert (DEPLOY / "no-kafka" / own["build"]["context"] / own["build"]["dockerfile"]).is_file()
    run("promtool", "check", "config", tmp_path / "prometheus.yml")
    run("amtool", "check-config", tmp_path / "alertmanager.yml")

    ((variable, value),) = own["environment"].items()
    monkeypatch.setenv(variable, "1234")
    settings = checked(*(each.replace("/etc/streamreg", str(tmp_path)) for each in own["command"]))
    check_queries(settings, tmp_path)
    assert settings.metrics.password.get_secret_value() == "1234"
    assert is_in(own["volumes"][-1].split(":")[1], settings.state.directory)
    assert own["ports"] == [f"{settings.metrics.external_url[7:]}:{settings.metrics.port}"]

    prometheus = yaml.safe_load((tmp_path / "prometheus.yml").read_text())
    jobs = {job["job_name"]: job for job in prometheus["scrape_configs"]}
    addresses = [job["static_configs"][0]["targets"][0] for job in jobs.values()]
    addresses += [url[7:] for url in (*settings.prometheus.urls, *settings.alertmanager.urls)]
    assert {each.split(":")[0] for each in addresses} == set(services)
    (secret,) = services["prometheus"]["secrets"]
    assert value.startswith(f"${{{compose['secrets'][secret]['environment']}:?")
    login = {"username": settings.metrics.username, "password_file": f"/run/secrets/{secret}"}
    assert jobs["streamreg"]["basic_auth"] == login
    (drop,) = prometheus["alerting"]["alert_relabel_configs"]
    shift = yaml.safe_load(read("prometheus/rules.yml"))["groups"][0]["rules"][0]["alert"]
    assert (drop["action"], drop["regex"]) == ("drop", shift)


@pytest.mark.kafka
def test_the_manifest_with_no_kafka_has_one_worker_that_keeps_its_state(
    tmp_path, monkeypatch, checked
):
    kinds, pod, mount, volume = manifest("no-kafka/kubernetes.yml")
    (container,), spec = pod["containers"], kinds["Deployment"]["spec"]
    ((name, text),) = kinds["ConfigMap"]["data"].items()
    (tmp_path / name).write_text(text)
    (variable,) = re.findall(r"--from-literal=(\w+)", read("no-kafka/kubernetes.yml"))
    monkeypatch.setenv(variable, "hush")
    settings = checked(*(x.replace("/etc/streamreg", str(tmp_path)) for x in container["args"]))
    check_queries(settings, tmp_path)
    assert settings.metrics.password
    assert settings.alertmanager
    assert (spec["replicas"], spec["strategy"]["type"]) == (1, "Recreate")
    assert is_in(mount, settings.state.directory)
    claim = kinds["PersistentVolumeClaim"]["metadata"]["name"]
    assert volume["persistentVolumeClaim"]["claimName"] == claim
    assert container["ports"][0]["containerPort"] == settings.metrics.port
    assert pod["terminationGracePeriodSeconds"] > settings.shutdown_timeout.total_seconds()
