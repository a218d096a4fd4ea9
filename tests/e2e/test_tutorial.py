"""Follows the README and then the tutorial as a reader would, with their commands taken from the Markdown.

The words after a code block's language, which a rendered page does not show, say what to do with the block:

    sh                  Run it. Every command must succeed.
    sh keeps-running    Start it, and go on. The page says "Ctrl-C in terminal N" where the reader is to stop it.
    sh repeat           It only looks, so run it until it prints the next block, as a reader who was too quick would.
    text                These lines must appear. `…` stands for any text, and alone on a line for any lines.
    toml file=NAME      Save it.
    terminal=N          Where to run it or look for it. The default is terminal 1.

The pages use fixed ports, so all of this happens on a network of its own.
"""

import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import BINARY, eventually
from harness.deployment import clean_environment
from harness.services import ROOT, tool
from harness.terminals import Terminal, own_network
from harness.waiting import clear_of_midnight

# Only what builds or installs is stood in for. The binary under test is on PATH instead.
STAND_INS = {
    "make run": "hookline demo --once",
    "make test": "true",
    "cargo install --locked --path services/hookline": "true",
}
STEP = re.compile(
    r"^```(?P<language>\w*)(?P<words>[^\n]*)\n(?P<body>.*?)^```$|Ctrl-C\s+in\s+terminal\s+(?P<interrupted>\d)",
    re.MULTILINE | re.DOTALL,
)


def with_stand_ins(commands):
    lines = [STAND_INS.get(line.split("#")[0].strip(), line) for line in commands.splitlines()]
    return "\n".join(lines) + "\n"


def pattern_of(shown):
    """Matches the lines that a page shows. Columns may be of any width, since the page shortens their ids."""
    pattern = "^"
    for line in shown.splitlines():
        if line.strip() == "…":
            pattern += r"(?:.*\n)*?"
        else:
            words = [re.escape(word).replace("…", ".+") for word in line.split()]
            pattern += " *" + " +".join(words) + r" *\n"
    return re.compile(pattern, re.MULTILINE)


class Reader:
    """Does what a page says, in three terminals."""

    def __init__(self, folder, terminals):
        self.folder = folder
        self.terminals = terminals
        # For each terminal: how much of its screen has been dealt with, and the commands that may be run again.
        self.read_up_to = dict.fromkeys(terminals, 0)
        self.repeatable = dict.fromkeys(terminals)

    def follow(self, page):
        for step in STEP.finditer((ROOT / page).read_text()):
            if step["interrupted"]:
                self.terminals[step["interrupted"]].press_ctrl_c()
                continue
            options = dict(word.partition("=")[::2] for word in step["words"].split())
            assert options.keys() <= {"terminal", "keeps-running", "repeat", "file"}, step[0]
            number = options.get("terminal", "1")
            if step["language"] == "sh":
                self.run(number, with_stand_ins(step["body"]), options)
            elif step["language"] == "text":
                self.expect(number, step["body"])
            else:
                (self.folder / options["file"]).write_text(step["body"])
        assert all(terminal.is_idle() for terminal in self.terminals.values()), f"{page} leaves a command running"

    def run(self, number, commands, options):
        terminal = self.terminals[number]
        self.read_up_to[number] = terminal.start(commands)
        self.repeatable[number] = commands if "repeat" in options else None
        if "keeps-running" not in options:
            terminal.await_prompt()

    def expect(self, number, shown):
        terminal = self.terminals[number]
        pattern = pattern_of(shown)

        def look():
            terminal.is_idle()  # Fails at once if a command has.
            found = pattern.search(terminal.screen(), self.read_up_to[number])
            if not found and self.repeatable[number]:
                self.run(number, self.repeatable[number], {"repeat"})
            return found

        found = eventually(look, what=lambda: f"terminal {number} does not show:\n{shown}")
        self.read_up_to[number] = found.end()

    def verdicts(self, number):
        """What `hookline listen` said of each request."""
        return re.findall(r"^\S+Z POST / (.*)", self.terminals[number].screen(), re.MULTILINE)


@pytest.fixture
def reader(tmp_path):
    """Its folder has as much of a clone as the pages use."""
    clone = tmp_path / "clone"
    clone.mkdir()
    for name in ["Makefile", "deploy"]:
        (clone / name).symlink_to(ROOT / name)
    programs = tmp_path / "bin"
    programs.mkdir()
    (programs / "hookline").symlink_to(Path(BINARY).resolve())
    for name in ["kcat", "openssl"]:
        (programs / name).symlink_to(tool(name))
    # Kafka is fetched here, since the reader's network leads nowhere.
    subprocess.run([ROOT / "deploy/local/kafka.sh", "classpath"], check=True, stdout=subprocess.DEVNULL)

    environment = clean_environment() | {"PATH": f"{programs}:{os.environ['PATH']}"}
    # A reader's shell is not started by make, which would have the pages' own `make` print more.
    for name in ["MAKELEVEL", "MAKEFLAGS", "MFLAGS"]:
        environment.pop(name, None)
    terminals = {}
    try:
        with own_network(clone) as enter:
            for number in "123":
                terminals[number] = Terminal(enter, environment, tmp_path / f"terminal-{number}.sh")
            yield Reader(clone, terminals)
    finally:
        for number, terminal in terminals.items():
            terminal.close()
            print(f"--- terminal {number}\n{terminal.screen()[-6000:]}")


def test_the_readme_and_the_tutorial_work_as_they_are_written(reader):
    reader.follow("README.md")
    assert reader.verdicts("2") == ["verified"]

    clear_of_midnight(120)
    reader.follow("docs/tutorial.md")
    # One event, one burst, three bookings and one replay.
    assert reader.verdicts("3") == ["verified"] * 6
    assert sorted(path.name for path in reader.folder.iterdir()) == ["Makefile", "deploy", "hookline-data"]
