"""The deployment files, against their schemas and against the code that they run."""

import re
import shutil
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from types import SimpleNamespace

import kubernetes_validate
import promql_parser
import pytest
import yaml
from pydantic_settings import BaseSettings

from gridclear.runtime.health import ClusterHealth
from gridclear.runtime.schema import SERVICES
from gridclear.runtime.service import Catalogue
from gridclear.runtime.settings import Settings
from tests.operations.cluster import containers
from tests.support.local_servers import KAFKA_VERSION
from tests.support.shared import ROOT

KUBERNETES = ROOT / "deploy" / "kubernetes"


def setting_names():
    modules = [import_module(name) for service in SERVICES if find_spec(name := f"gridclear_{service}.settings")]
    kinds = {k for m in modules for k in vars(m).values() if isinstance(k, type) and issubclass(k, BaseSettings)}
    return {f"{k.model_config['env_prefix']}{name}".upper() for k in kinds | {Settings} for name in k.model_fields}


def test_the_compose_file_fits_its_schema_and_runs_every_service():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"]
    done = subprocess.run(check, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    commands = sorted(container["command"] for container in containers().values())
    assert commands == [["migrate"], *(["serve", name] for name in SERVICES)]
    assert f"apache/kafka:{KAFKA_VERSION}" in (ROOT / "docker-compose.yml").read_text()


def test_each_manifest_fits_its_schema():
    listed = yaml.safe_load((KUBERNETES / "kustomization.yaml").read_text())["resources"]
    for name in (*listed, "secrets.example.yaml"):
        for manifest in yaml.safe_load_all((KUBERNETES / name).read_text()):
            assert kubernetes_validate.validate(manifest, "1.32", strict=True)


@pytest.mark.skipif(not shutil.which("kubectl"), reason="kubectl builds the kustomization")
def test_the_built_kustomization_gives_every_service_probes_limits_and_a_budget():
    built = list(yaml.safe_load_all(subprocess.check_output(["kubectl", "kustomize", KUBERNETES])))
    for manifest in built:
        kubernetes_validate.validate(manifest, "1.32", strict=True)
    pods = {m["metadata"]["name"]: m["spec"]["template"]["spec"] for m in built if m["kind"] == "Deployment"}
    assert set(pods) == {m["metadata"]["name"] for m in built if m["kind"] == "PodDisruptionBudget"} == set(SERVICES)
    (tools,) = (m["spec"]["template"]["spec"]["containers"][0] for m in built if m["kind"] == "StatefulSet")
    assert tools["envFrom"] == pods["registry"]["containers"][0]["envFrom"]
    assert {"/data", "/tmp"} <= {mount["mountPath"] for mount in tools["volumeMounts"]}
    for name, pod in pods.items():
        (container,) = pod["containers"]
        assert container["args"] == ["serve", name]
        assert {"livenessProbe", "readinessProbe", "resources", "envFrom"} <= container.keys()
        assert pod["securityContext"]["runAsNonRoot"]
        assert container["readinessProbe"]["httpGet"]["path"] == ("/servingz" if name == "gateway" else "/readyz")


def test_alert_rules_parse_and_name_real_metrics_and_runbook_sections():
    registry = ClusterHealth(SimpleNamespace(catalogue=Catalogue([])), []).registry
    metrics = {family.name for family in registry.collect()}
    sections = re.findall(r"^#+ (.*)", (ROOT / "docs/runbook.md").read_text(), re.M)
    for rule in yaml.safe_load((ROOT / "deploy/prometheus/alerts.yaml").read_text())["groups"][0]["rules"]:
        promql_parser.parse(rule["expr"])
        assert re.search(r"gridclear_\w+", rule["expr"])[0].removesuffix("_bucket") in metrics
        assert rule["annotations"]["runbook"].partition("#")[2] in {s.lower().replace(" ", "-") for s in sections}


def test_the_manual_lists_every_setting_and_the_files_use_no_other():
    def named(*paths):
        return {name for path in paths for name in re.findall(r"GRIDCLEAR_[A-Z0-9_]*[A-Z]\b", path.read_text())}

    assert named(ROOT / "docs/deployment.md") == setting_names()
    assert named(ROOT / "docker-compose.yml", ROOT / "docs/runbook.md", *KUBERNETES.iterdir()) <= setting_names()
