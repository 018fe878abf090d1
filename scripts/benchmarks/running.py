"""Starts the programs that are measured."""

import os
import select
import signal
import statistics
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

BUILD = Path(os.environ["VKFAULT_BUILD"])
RIG = Path(os.environ["VKFAULT_RIG"])
VKFAULT = str(BUILD / "vkfault")
MIB = 1 << 20
SLICE_SECONDS = 0.05


def on_driver(driver: str, *program: str) -> list[str]:
    return ["tests/rig/with-driver", str(RIG), driver, *program]


def testapp(driver: str, arguments: str) -> list[str]:
    return on_driver(driver, str(BUILD / "examples/testapp"), *arguments.split())


def capture(output: Path, *options: str) -> list[str]:
    """The words to put before a program."""
    return [VKFAULT, "capture", "-o", str(output), *options, "--"]


@dataclass
class Cost:
    seconds: float
    peak_bytes: int
    cpu_seconds: float


def run(command: Sequence[str], status: int = 0) -> Cost:
    start = time.perf_counter()
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    assert child.stderr
    said = child.stderr.read().decode(errors="replace")
    _, ended, usage = os.wait4(child.pid, 0)
    seconds = time.perf_counter() - start
    child.returncode = os.waitstatus_to_exitcode(ended)
    if child.returncode != status:
        raise SystemExit(f"{' '.join(command)} exited with {child.returncode}:\n{said}")
    return Cost(seconds, usage.ru_maxrss * 1024, usage.ru_utime + usage.ru_stime)


def run_in_slices(commands: dict[str, list[str]]) -> dict[str, float]:
    """Each command's seconds. They run in turns with the others stopped, so that a change of load meets them all."""
    children: dict[str, subprocess.Popen[bytes]] = {}
    seconds = dict.fromkeys(commands, 0.0)
    try:
        while waiting := [name for name in commands if name not in children or children[name].returncode is None]:
            for name in waiting:
                start = time.perf_counter()
                if name not in children:
                    children[name] = subprocess.Popen(commands[name], stderr=subprocess.DEVNULL, process_group=0)
                run_for_a_slice(children[name])
                seconds[name] += time.perf_counter() - start
    finally:
        for child in children.values():
            if child.returncode is None:
                os.killpg(child.pid, signal.SIGKILL)
    return seconds


def run_for_a_slice(child: "subprocess.Popen[bytes]") -> None:
    os.killpg(child.pid, signal.SIGCONT)
    with open(os.pidfd_open(child.pid)) as end:
        has_ended = select.select([end], [], [], SLICE_SECONDS)[0]
    if not has_ended:
        os.killpg(child.pid, signal.SIGSTOP)
    elif child.wait() != 0:
        raise SystemExit(f"{child.args!r} exited with {child.returncode}")


class Worker:
    """A program that does one turn of work for each line that it is sent."""

    def __init__(self, child: "subprocess.Popen[str]") -> None:
        self.child = child

    def turn(self) -> list[float]:
        assert self.child.stdin and self.child.stdout
        print(file=self.child.stdin, flush=True)
        for line in self.child.stdout:
            # A peer layer may print too.
            if line[0].isdigit():
                return [float(word) for word in line.split()]
        raise SystemExit(f"{self.child.args!r} ended early")


@contextmanager
def worker(command: Sequence[str]) -> Iterator[Worker]:
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as child:
        yield Worker(child)
        child.communicate()


def spread(values: Sequence[float], digits: int = 2) -> str:
    """The median, and the quartiles."""
    low, middle, high = statistics.quantiles(values, n=4)
    return f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
