"""What `make dist` packs, here from the debug binary. `make dist-check` tries the release build."""

import os
import re
import subprocess
import tarfile

import pytest

from harness import BINARY, run
from harness.chart import Release
from harness.deployment import clean_environment
from harness.services import ROOT

pytestmark = pytest.mark.xdist_group("dist")


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    subprocess.run([ROOT / "deploy/dist.sh", BINARY, folder], env=os.environ | {"GZIP_LEVEL": "1"}, check=True)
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
