"""What it costs to read dumps."""

import json
import random
import shutil
import statistics
import subprocess
from collections.abc import Sequence
from pathlib import Path

from running import MIB, VKFAULT, capture, run, spread, testapp

SAMPLES = sorted(Path("samples").glob("*.vkfault"))
DEVICE_LOST = 3


def sample(_scratch: Path, _: Sequence[list[str]]) -> None:
    times = [run([VKFAULT, "analyze", str(dump)]).seconds * 1e3 for _round in range(10) for dump in SAMPLES]
    print(f"{'analyze of a sample, in ms':40}{spread(times, 1)}")


def make_huge(scratch: Path, tenths: int) -> Path:
    dump, payload = scratch / f"huge-{tenths}.vkfault", scratch / "payload"
    # Four bits of noise in each byte, so that it is neither stored as it is nor compressed to nothing.
    halve, noise = bytes(byte & 0x0F for byte in range(256)), random.Random(1)
    with payload.open("wb") as file:
        for _ in range(256 * tenths // 10):
            file.write(noise.randbytes(MIB).translate(halve))
    launcher = capture(dump, "--simulate", "use-after-free@Guilty", "--journal-size", "512", "--watchdog", "0")
    program = testapp("radv", f"huge commands={100_000 * tenths} buffers={10_000 * tenths}")
    run(["env", f"VKFAULT_SIMULATE_PAYLOAD={payload}", *launcher, *program], DEVICE_LOST)
    return dump


def expanded_size(dump: Path) -> int:
    """The sum over the section headers, as formats/vkfault.md lays them out."""
    total = 0
    with dump.open("rb") as file:
        file.seek(16)
        while header := file.read(40):
            total += int.from_bytes(header[28:32], "little")
            file.seek(int.from_bytes(header[24:28], "little"), 1)
    return total


def huge(scratch: Path, _: Sequence[list[str]]) -> None:
    dumps = {tenths: make_huge(scratch, tenths) for tenths in (1, 10)}
    for output in ["text", "json"]:
        rounds = [
            {tenths: run([VKFAULT, "analyze", "--format", output, str(dump)]) for tenths, dump in dumps.items()}
            for _round in range(5)
        ]
        print(f"analyze --format {output}")
        for tenths, dump in dumps.items():
            peak, size = max(costs[tenths].peak_bytes for costs in rounds), expanded_size(dump)
            seconds = statistics.median(costs[tenths].seconds for costs in rounds)
            memory = f"{peak / MIB:.0f} MiB, {peak / size:.2f} times its expanded size"
            print(f"  {f'{100_000 * tenths:,} commands':38}{seconds:.2f} s, {memory}")
        print(f"  {'time for ten times as much':38}{spread([each[10].seconds / each[1].seconds for each in rounds], 1)}")
    report = json.loads(subprocess.run([VKFAULT, "analyze", "--json", dumps[10]], check=True, capture_output=True).stdout)
    if report["verdict"]["kind"] != "use_after_free" or report["suspects"][0]["labels"] != ["Guilty"]:
        raise SystemExit(f"the large dump was explained wrongly: {report['verdict']}")


def triage(scratch: Path, _: Sequence[list[str]]) -> None:
    count, fleet = 10_000, scratch / "fleet"
    fleet.mkdir()
    for number in range(count):
        shutil.copy(SAMPLES[number % len(SAMPLES)], fleet / f"{number}.vkfault")
    for output in ["text", "ndjson"]:
        costs = [run([VKFAULT, "triage", "--format", output, str(fleet)]) for _round in range(3)]
        rate = count / statistics.median(cost.seconds for cost in costs)
        print(f"{f'triage --format {output}':40}{rate:.0f} dumps a second")


def log(scratch: Path, _: Sequence[list[str]]) -> None:
    """A Proton log of 1 GiB, with its crash in the middle. `wc -l` shows what merely reading it costs."""
    noise = random.Random(1)
    traces = [
        "trace:seh:dispatch_exception code=406d1388 flags=0 addr={:016X}",
        "warn:vkd3d-proton:d3d12_command_list_ResourceBarrier: Issuing split barrier on resource {:016x}.",
        'trace:loaddll:build_module Loaded L"C:\\\\game\\\\game.exe" at {:016X}: native',
        "fixme:dwmapi:DwmGetWindowAttribute ({:016X} 14) stub",
    ]
    workloads = {
        "ordinary lines": traces,
        "one loss, repeated": ["err:vkd3d-proton:d3d12_command_queue_execute: Failed to submit queue(s), vr -4."],
    }
    for name, forms in workloads.items():
        lines = (f"812.{n % 1000:03}:0120:0200:{noise.choice(forms).format(noise.getrandbits(40))}\n" for n in range(20_000))
        block, path = "".join(lines).encode(), scratch / "steam.log"
        with path.open("wb") as file:
            for number in range(count := 1024 * MIB // len(block) + 1):
                file.write(block + (b"radv: GPUVM fault detected at address 0x80003bcd1000.\n" if number == count // 2 else b""))
        report = json.loads(subprocess.run([VKFAULT, "analyze", "--json", path], check=True, capture_output=True).stdout)
        if report["verdict"]["address"] != "0x80003bcd1000":
            raise SystemExit(f"the large log was explained wrongly: {report['verdict']}")
        rounds = [(run([VKFAULT, "analyze", str(path)]), run(["wc", "-l", str(path)])) for _round in range(3)]
        rates = [path.stat().st_size / own.seconds / 1e6 for own, _ in rounds]
        ratios = [own.seconds / counting.seconds for own, counting in rounds]
        peak = max(own.peak_bytes for own, _ in rounds) / MIB
        print(f"{f'1 GiB of {name}':40}{spread(rates, 0)} MB/s, {spread(ratios, 1)} times wc -l, {peak:.0f} MiB")
