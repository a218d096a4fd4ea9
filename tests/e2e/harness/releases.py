"""The released commits, which today's Hookline must go on from."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

from .services import ROOT


@dataclass(frozen=True)
class Released:
    folder: Path

    def __str__(self):
        return self.folder.name

    @property
    def binary(self):
        return self.folder / "hookline"

    @property
    def source(self):
        return self.folder / "source"

    @property
    def chart(self):
        return self.source / "helm/hookline"


def releases():
    """Oldest first. One that has not been built yet is built now."""
    folders = subprocess.run([ROOT / "tests/release.sh"], check=True, stdout=subprocess.PIPE, text=True).stdout
    return [Released(Path(folder)) for folder in folders.splitlines()]
