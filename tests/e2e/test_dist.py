"""What `make dist` packs, here from the debug binary. `make dist-check` tries the release build."""

import json
import os
import re
import shutil
import subprocess
import tarfile
import tomllib

import pytest

from harness import BINARY, run
from harness.chart import Release
from harness.deployment import clean_environment
from harness.services import ROOT

pytestmark = pytest.mark.xdist_group("dist")
IMAGE = "ghcr.io/some-org/hooks"
VERSION = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]["package"]["version"]


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    environment = os.environ | {"GZIP_LEVEL": "1", "IMAGE": IMAGE}
    subprocess.run([ROOT / "deploy/dist.sh", BINARY, folder], env=environment, check=True)
    return folder


def test_the_demo_runs_from_the_archive(dist, tmp_path):
    [archive] = dist.glob("*.tar.gz")
    version = run("--version").stdout.split()[1]
    assert re.fullmatch(rf"hookline-{re.escape(version)}-\w+(-\w+){{2,3}}\.tar\.gz", archive.name)
    with tarfile.open(archive) as packed:
        assert {(member.uid, member.gid) for member in packed} == {(0, 0)}
    subprocess.run(["tar", "-xzf", archive], cwd=tmp_path, check=True)
    [folder] = tmp_path.iterdir()
    assert folder.name == archive.name.removesuffix(".tar.gz")
    assert (folder / "LICENSE").is_file() and (folder / "docs/deploying.md").is_file()
    subprocess.run([folder / "hookline", "demo", "--once"], cwd=tmp_path, env=clean_environment(), check=True)


def test_the_packaged_chart_renders_as_the_repositorys_does(dist):
    [chart] = dist.glob("*.tgz")
    packaged = Release("production", chart=chart)
    assert packaged.objects == Release("production").objects
    assert packaged.all("PrometheusRule")["release"]["spec"]["groups"]


def test_the_checksums_cover_both_files(dist):
    checked = subprocess.run(["sha256sum", "--check", "SHA256SUMS"], cwd=dist, capture_output=True, check=True)
    assert checked.stdout.count(b": OK") == 2


def test_the_packaged_chart_installs_the_image_of_its_release(dist):
    [chart] = dist.glob("*.tgz")
    pods = Release("minimal", chart=chart).pods.values()
    assert {pod["spec"]["containers"][0]["image"] for pod in pods} == {f"{IMAGE}:{VERSION}"}


def test_a_release_takes_the_repositorys_name_and_only_the_tag_of_its_version():
    def names(tag):
        command = [ROOT / "deploy/release/names.sh", "Some-Org/Hooks", tag]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    assert names(f"v{VERSION}").stdout.split() == [f"version={VERSION}", f"image={IMAGE}", f"charts={IMAGE}/charts"]
    refused = names("v99.0.0")
    assert (refused.returncode, refused.stdout) == (1, "") and f"has version {VERSION}" in refused.stderr


def test_a_release_has_an_sbom_of_its_crates_and_checksums_of_every_file(dist, tmp_path):
    folder = shutil.copytree(dist, tmp_path / "dist")
    subprocess.run([ROOT / "deploy/release/describe.sh", VERSION, folder], check=True)
    sbom = json.loads((folder / f"hookline-{VERSION}.spdx.json").read_text())
    locked = {(one["name"], one["version"]) for one in tomllib.loads((ROOT / "Cargo.lock").read_text())["package"]}
    assert locked <= {(package["name"], package.get("versionInfo")) for package in sbom["packages"]}
    checked = subprocess.run(["sha256sum", "--check", "SHA256SUMS"], cwd=folder, capture_output=True, check=True)
    assert checked.stdout.count(b": OK") == len(list(folder.iterdir())) - 1 == 3
