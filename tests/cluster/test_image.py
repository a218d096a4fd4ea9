"""The image, and the context that it is built from. Where the build's `cargo` is a stand-in, these tests are what
notices a file that the real one would miss."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from cluster.installation import kubectl

from harness import BINARY
from harness.services import ROOT, required

# What distroless's `cc` image has.
LIBRARIES = {"ld-linux", "libc", "libcrypto", "libgcc_s", "libm", "libssl", "libstdc++"}


@pytest.fixture
def context():
    return Path(required("HOOKLINE_TEST_BUILD_CONTEXT"))


def load_workspace(folder):
    """The names of the crates that Cargo finds there, or its error."""
    command = ["cargo", "metadata", "--locked", "--offline", "--no-deps", "--format-version=1"]
    ran = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return {package["name"] for package in json.loads(ran.stdout)["packages"]} if ran.returncode == 0 else ran.stderr


def test_cargo_finds_the_whole_workspace_in_the_context(context, tmp_path):
    assert load_workspace(context) == load_workspace(ROOT)
    assert (context / "Cargo.lock").read_text() == (ROOT / "Cargo.lock").read_text()

    shutil.copytree(context, tmp_path / "less", ignore=shutil.ignore_patterns("bench"))
    assert "tests/bench/load" in load_workspace(tmp_path / "less")


def test_the_context_has_every_file_that_the_binary_was_built_from(context):
    """Cargo lists them beside the binary: sources, and what macros and build scripts read."""
    listed = Path(f"{BINARY}.d").read_text().split(": ", 1)[1]
    paths = [Path(os.path.normpath(path.replace("\\ ", " "))) for path in re.split(r"(?<!\\)\s+", listed.strip())]
    target = Path(BINARY).parents[1]
    ours = [path.relative_to(ROOT) for path in paths if path.is_relative_to(ROOT) and not path.is_relative_to(target)]
    assert {".rs", ".html", ".sql", ".toml"} <= {path.suffix for path in ours}
    assert [path for path in ours if not (context / path).exists()] == []


def test_the_binary_needs_no_library_that_the_base_lacks():
    headers = subprocess.run(["readelf", "--dynamic", BINARY], capture_output=True, text=True, check=True).stdout
    needed = set(re.findall(r"\(NEEDED\).*\[(ld-linux|[^.]+)", headers))
    assert "libc" in needed and needed <= LIBRARIES


def test_the_image_serves_with_its_own_user_command_and_settings(namespace):
    container = {
        "name": "hookline",
        "image": "localhost/hookline:today",
        "imagePullPolicy": "Never",
        "readinessProbe": {"httpGet": {"path": "/readyz", "port": 9090}, "periodSeconds": 1},
        "securityContext": {
            "runAsNonRoot": True,
            "allowPrivilegeEscalation": False,
            "capabilities": {"drop": ["ALL"]},
            "seccompProfile": {"type": "RuntimeDefault"},
        },
    }
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "bare"}, "spec": {"containers": [container]}}
    kubectl("--namespace", namespace, "wait", "--for=create", "serviceaccount/default")
    kubectl("--namespace", namespace, "create", "--filename=-", input=json.dumps(pod))
    kubectl("--namespace", namespace, "wait", "--for=condition=Ready", "pod/bare", "--timeout=120s")
    assert '"api":"[::]:8080"' in kubectl("--namespace", namespace, "logs", "bare")
