"""Measures what vkfault costs. Figures are medians, with the quartiles in brackets."""

import argparse
import shlex
import tempfile
from pathlib import Path

import analysing
import capturing

CASES = {
    "recording": capturing.recording,
    "threads": capturing.threads,
    "submissions": capturing.submissions,
    "descriptors": capturing.descriptors,
    "stacks": capturing.stacks,
    "vkcube": capturing.vkcube,
    "llama": capturing.llama,
    "vkmark": capturing.vkmark,
    "dxvk": capturing.dxvk,
    "start-up": capturing.start_up,
    "enabled": capturing.enabled,
    "memory": capturing.memory,
    "descriptor-memory": capturing.descriptor_memory,
    "tracing": capturing.tracing,
    "sample": analysing.sample,
    "huge": analysing.huge,
    "triage": analysing.triage,
    "log": analysing.log,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/bench", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument(
        "--peer",
        action="append",
        default=[],
        type=shlex.split,
        metavar="LAUNCHER",
        help="words that start a program with another layer, such as 'env VK_ADD_LAYER_PATH=DIR VK_INSTANCE_LAYERS=NAME'",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {', '.join(unknown)}")
    for name in arguments.cases or CASES:
        with tempfile.TemporaryDirectory() as scratch:
            CASES[name](Path(scratch), arguments.peer)


if __name__ == "__main__":
    main()
