"""Terminals on a network of their own, for commands that name fixed ports."""

import contextlib
import os
import pty
import re
import subprocess
import termios
import threading

from .services import tool
from .waiting import eventually

PROMPT = "[the shell is waiting]"
FAILED = "[a command failed]"
COLOURS = re.compile(r"\x1b\[[0-9;]*m")


@contextlib.contextmanager
def own_network(folder):
    """Gives the start of a command that runs its arguments in `folder`, on a network that has only its own loopback.

    The processes have a namespace too. The kernel ends them all when its first process ends, even a broker that has
    left its terminal, and that process ends when this one closes its input or dies.
    """
    is_root = os.geteuid() == 0
    unshare = ["unshare", "--net", "--pid", "--fork", "--mount-proc"]
    if not is_root:
        unshare += ["--user", "--map-root-user"]
    script = '"$0" link set lo up && echo up && read -r _'
    with subprocess.Popen(
        [*unshare, "bash", "-c", script, tool("ip")], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        assert holder.stdout.readline() == b"up\n", "the test needs the right to make namespaces"
        enter = ["nsenter", f"--target={holder.pid}", "--net", "--mount"]
        enter.append(f"--pid=/proc/{holder.pid}/ns/pid_for_children")
        if not is_root:
            enter += ["--user", "--preserve-credentials"]
        yield [*enter, "env", f"--chdir={folder}"]


class Terminal:
    """An interactive Bash on a pseudo-terminal, so that programs print and stop as they do for a person."""

    def __init__(self, enter, environment, script):
        """`enter` comes from `own_network`. `script` is a file in which to hand commands to the shell."""
        self.script = script
        self.received = b""
        self.prompts_due = 1
        self.keyboard, device = pty.openpty()
        modes = termios.tcgetattr(device)
        modes[3] &= ~termios.ECHO
        termios.tcsetattr(device, termios.TCSANOW, modes)
        self.shell = subprocess.Popen(
            [*enter, "setsid", "--ctty", "bash", "--norc", "--noediting", "-o", "pipefail", "-i"],
            stdin=device,
            stdout=device,
            stderr=device,
            env=environment | {"PS1": f"{PROMPT}\n", "HISTFILE": ""},
        )
        os.close(device)
        self.reader = threading.Thread(target=self.read, daemon=True)
        self.reader.start()
        self.start(f"trap 'echo \"{FAILED}\"' ERR")

    def read(self):
        # Reading fails once the last process on the terminal has ended.
        with contextlib.suppress(OSError):
            while chunk := os.read(self.keyboard, 65536):
                self.received += chunk

    def screen(self):
        """Every whole line that it has shown."""
        lines = self.received[: self.received.rfind(b"\n") + 1].decode()
        return COLOURS.sub("", lines).replace("\r", "")

    def is_idle(self):
        screen = self.screen()
        assert FAILED not in screen, screen
        return screen.count(PROMPT) == self.prompts_due

    def await_prompt(self):
        eventually(self.is_idle, 120, self.screen)

    def start(self, commands):
        """Starts the commands once the earlier ones have ended. Returns where in `screen()` their output begins."""
        self.await_prompt()
        position = len(self.screen())
        self.script.write_text(commands)
        self.prompts_due += 1
        os.write(self.keyboard, f"source '{self.script}'\n".encode())
        return position

    def press_ctrl_c(self):
        assert not self.is_idle(), f"nothing is running:\n{self.screen()}"
        os.write(self.keyboard, b"\x03")
        self.await_prompt()

    def close(self):
        """Call it after leaving `own_network`, which ends the shell."""
        self.shell.wait(30)
        self.reader.join(30)
        os.close(self.keyboard)
