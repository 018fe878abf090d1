"""What a capture costs the program. Each ratio compares neighbouring turns, which meet the same load."""

import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from running import MIB, RIG, VKFAULT, capture, on_driver, run, run_in_slices, spread, testapp, worker

# Where its code and data happen to lie makes one process several percent quicker than the next.
PROCESSES = 9
TURNS = 5
WARM_UP_TURNS = 2
CUBE_ROUNDS = 25
CUBE_FRAMES = 2000
REAL_ROUNDS = 40
TOKENS = 2000


def numbered(peers: Sequence[list[str]]) -> dict[str, list[str]]:
    return {f"peer {number}": peer for number, peer in enumerate(peers, 1)}


def take_turns(variants: dict[str, list[str]]) -> list[dict[str, list[float]]]:
    with ExitStack() as stack:
        workers = {name: stack.enter_context(worker(command)) for name, command in variants.items()}
        turns = [{name: each.turn() for name, each in workers.items()} for _ in range(WARM_UP_TURNS + TURNS)]
    return turns[WARM_UP_TURNS:]


def recording(scratch: Path, peers: Sequence[list[str]]) -> None:
    compare(scratch, peers, ["frames", "frames draws", "frames threads=2", "frames draws threads=2"])


def threads(scratch: Path, peers: Sequence[list[str]]) -> None:
    compare(scratch, peers, ["frames threads=8"])


def submissions(scratch: Path, peers: Sequence[list[str]]) -> None:
    compare(scratch, peers, ["small"])


def descriptors(scratch: Path, peers: Sequence[list[str]]) -> None:
    compare(scratch, peers, ["sets"])


def compare(scratch: Path, peers: Sequence[list[str]], workloads: Sequence[str]) -> None:
    for workload in workloads:
        program = testapp("radv", workload)
        own_markers = {"the driver's markers alone": [*program, "own-markers"]} if "frames" in workload else {}
        variants = {
            "no layer": program,
            **own_markers,
            "vkfault": capture(scratch) + program,
            "vkfault --markers labels": capture(scratch, "--markers", "labels") + program,
        } | {name: peer + program for name, peer in numbered(peers).items()}
        turns = [turn for _ in range(PROCESSES) for turn in take_turns(variants)]
        pair = statistics.median(turn["no layer"][0] for turn in turns)
        print(f"{f'{workload}: {pair:.0f} ns each':40}{'recording':24}with the submission")
        for name in list(variants)[1:]:
            ratios = [spread([turn[name][part] / turn["no layer"][part] for turn in turns]) for part in (0, 1)]
            print(f"  {name:38}{ratios[0]:24}{ratios[1]}")


def stacks(scratch: Path, _: Sequence[list[str]]) -> None:
    game = str(scratch / "game")
    subprocess.run(["g++", "-O2", "-fomit-frame-pointer", "-o", game, "tests/native/game.cpp", "-lvulkan"], check=True)
    print("ns that a stack of about 20 calls adds")
    for place, way in [("on the thread's stack", "bench"), ("on a fiber", "bench-fiber")]:
        program = on_driver("radv", game, way)
        variants = {mode: capture(scratch, "--call-stacks", mode) + program for mode in ("off", "resources")}
        turns = [turn for _process in range(PROCESSES) for turn in take_turns(variants)]
        print(f"  {place:38}{spread([turn['resources'][0] - turn['off'][0] for turn in turns], 0)}")


@contextmanager
def screen() -> Iterator[list[str]]:
    """The words that put a program on an X server of its own. A window that another covers is cheaper to draw."""
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout
            yield ["env", f"DISPLAY=:{server.stdout.readline().strip()}"]
        finally:
            server.terminate()


def vkcube(scratch: Path, peers: Sequence[list[str]]) -> None:
    cube = on_driver("lavapipe", str(RIG / "root/usr/bin/vkcube"), "--present_mode", "0", "--c", str(CUBE_FRAMES))
    # The second plain run shows the noise.
    launchers = {"no layer": [], "vkfault": capture(scratch)} | numbered(peers) | {"no layer again": []}
    with ExitStack() as stack:
        commands = {name: stack.enter_context(screen()) + launcher + cube for name, launcher in launchers.items()}
        rounds = [run_in_slices(commands) for _ in range(CUBE_ROUNDS)]
    print(f"vkcube: {statistics.median(times['no layer'] for times in rounds) / CUBE_FRAMES * 1e3:.2f} ms a frame")
    for name in list(launchers)[1:]:
        print(f"  {name:38}{spread([times[name] / times['no layer'] for times in rounds], 3)}")


def real_program(*words: str) -> list[str]:
    """Each word may hold {}, for the folder of the programs."""
    folder = str(RIG / "programs")
    subprocess.run(["scripts/benchmarks/fetch-programs", folder], check=True)
    return ["tests/rig/with-driver", folder, "radv", *(word.format(folder) for word in words)]


def compare_runs(title: str, scratch: Path, peers: Sequence[list[str]], measure: Callable[[list[str]], float]) -> None:
    launchers = {
        "no layer": [],
        "vkfault": capture(scratch),
        "vkfault --markers labels": capture(scratch, "--markers", "labels"),
        "vkfault --markers off": capture(scratch, "--markers", "off"),
    } | numbered(peers) | {"no layer again": []}
    rounds = [{name: measure(launcher) for name, launcher in launchers.items()} for _round in range(REAL_ROUNDS + 1)][1:]
    print(title.format(statistics.median(costs["no layer"] for costs in rounds)))
    for name in list(launchers)[1:]:
        print(f"  {name:38}{spread([costs[name] / costs['no layer'] for costs in rounds])}")


def llama(scratch: Path, peers: Sequence[list[str]]) -> None:
    words = real_program("{}/llama/bin/llama-simple", "-m", "{}/tiny.gguf", "-n", str(TOKENS), "hello")
    program = ["env", "GGML_VK_VISIBLE_DEVICES=0", *words]
    compare_runs("llama.cpp: {:.2f} s of CPU time", scratch, peers, lambda launcher: run(launcher + program).cpu_seconds)


def vkmark(scratch: Path, peers: Sequence[list[str]]) -> None:
    words = real_program("{}/root/usr/bin/vkmark", "--winsys-dir", "{}/root/usr/lib/x86_64-linux-gnu/vkmark", "--data-dir",
                         "{}/root/usr/share/vkmark", "--winsys", "xcb", "-s", "160x120", "-b", "texture:duration=0.2")
    with screen() as display:

        def microseconds(launcher: list[str]) -> float:
            command = [*display, "MESA_VK_WSI_DEBUG=sw,linear", *launcher, *words]
            said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
            return 1e6 / float(said.split("FPS:")[1].split()[0])

        compare_runs("vkmark: {:.0f} µs a frame", scratch, peers, microseconds)


def dxvk(scratch: Path, _: Sequence[list[str]]) -> None:
    if not (RIG / "wine").is_dir():
        raise SystemExit("the dxvk case needs the Wine that scripts/test-platforms unpacks")
    game = str(scratch / "d3d11.exe")
    subprocess.run(["x86_64-w64-mingw32-gcc", "-O2", "tests/windows/d3d11.c", "-o", game, "-ld3d11", "-ld3dcompiler"],
                   check=True)
    with screen() as display:
        program = [*display, "D3D11_END=bench", "DXVK_LOG_LEVEL=none", "tests/rig/with-wine", str(RIG / "wine"), "radv",
                   "wine64", game]
        variants = {
            "no layer": program,
            "DXVK_DEBUG=markers alone": ["env", "DXVK_DEBUG=markers", *program],
            "vkfault --no-translator-names": capture(scratch, "--no-translator-names") + program,
            "vkfault": capture(scratch) + program,
        }
        turns = [turn for _process in range(PROCESSES) for turn in take_turns(variants)]
    print(f"a D3D11 draw on DXVK: {statistics.median(turn['no layer'][0] for turn in turns):.0f} ns")
    for name in list(variants)[1:]:
        print(f"  {name:38}{spread([turn[name][0] / turn['no layer'][0] for turn in turns])}")


def start_up(scratch: Path, _: Sequence[list[str]]) -> None:
    program = testapp("radv", "frames")
    pairs = [(run(program).seconds, run(capture(scratch) + program).seconds) for _ in range(41)][1:]
    print(f"start-up and exit: {statistics.median(plain for plain, _ in pairs) * 1e3:.0f} ms")
    print(f"  {'ms added by vkfault':38}{spread([(captured - plain) * 1e3 for plain, captured in pairs], 1)}")


def enabled(scratch: Path, _: Sequence[list[str]]) -> None:
    home = ["env", f"XDG_DATA_HOME={scratch}/data", f"XDG_STATE_HOME={scratch}/state"]
    run([*home, VKFAULT, "enable"])

    def milliseconds(launcher: list[str]) -> list[float]:
        # The agent of the run before has ended by then.
        time.sleep(0.05)
        said = subprocess.run(launcher + testapp("radv", "start"), check=True, capture_output=True, text=True).stdout
        return [float(word) for word in said.split()[:2]]

    pairs = [(milliseconds([]), milliseconds(home)) for _pair in range(101)][1:]
    print("ms that `vkfault enable` adds")
    for part, name in enumerate(["to list the GPUs", "to make a device"]):
        usual = statistics.median(plain[part] for plain, _watched in pairs)
        print(f"  {f'{name}, from {usual:.1f}':38}{spread([watched[part] - plain[part] for plain, watched in pairs])}")


def resident(pid: int, kind: str) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(f"Rss{kind}:")) * 1024 / MIB


def memory(scratch: Path, _: Sequence[list[str]]) -> None:
    follow_memory(scratch, {"500,000 submissions": "churn count=100000", "50,000 shaders": "churn shaders count=10000"})


def descriptor_memory(scratch: Path, _: Sequence[list[str]]) -> None:
    follow_memory(scratch, {"100 million descriptor writes": "writes count=20000000"})


def follow_memory(scratch: Path, workloads: dict[str, str]) -> None:
    for title, arguments in workloads.items():
        # With the driver's disk cache, the first program would compile for the second.
        program = ["env", "MESA_SHADER_CACHE_DISABLE=true", *testapp("radv", arguments)]
        rows: dict[str, list[float]] = {"heap added to the program": [], "the journal": [], "the agent's heap": []}
        with worker(program) as plain, worker(capture(scratch) + program) as captured:
            for _fifth in range(5):
                pids = [int(each.turn()[0]) for each in (plain, captured)]
                added = [resident(pids[1], kind) - resident(pids[0], kind) for kind in ("Anon", "Shmem")]
                for row, value in zip(rows.values(), [*added, resident(captured.child.pid, "Anon")]):
                    row.append(value)
        print(f"MiB after each fifth of {title}")
        for name, values in rows.items():
            print(f"  {name:38}" + "".join(f"{value:6.1f}" for value in values))


def tracing(scratch: Path, _: Sequence[list[str]]) -> None:
    def seconds(shader: str, *options: str) -> float:
        command = capture(scratch, "--watchdog", "0", *options) + testapp("lavapipe", f"timed name={shader}")
        said = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        return float(said.split("seconds ")[1].split()[0])

    print("a traced dispatch, against a plain capture")
    for shader, pattern in [("accesses.comp", "*"), ("loops.comp", "*"), ("accesses.comp", "nothing")]:
        ratios = [seconds(shader, f"--trace-shaders={pattern}") / seconds(shader) for _round in range(7)]
        print(f"  {f'{shader}, pattern {pattern}':38}{spread(ratios, 1)}")
