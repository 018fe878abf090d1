"""Fails if a chain of calls inside the layer library needs more than a number of bytes of stack.

usage: stack_depth.py LIBRARY LIMIT

It reads each function's frame size and callees from the x86-64 machine code. Calls into other libraries and
through vtables count as nothing, and a recursion counts once.
"""

import re
import subprocess
import sys
from dataclasses import dataclass, field

# A panic is a bug, and its path leads to std's backtrace printer, which the layer's panic hook replaces.
PANIC = re.compile(r"^(core|std)::panicking::(panic_|rust_panic|begin_panic)|^std::alloc::rust_oom")
OURS = re.compile(r"vkfault::(layer|simulate)::")


@dataclass
class Function:
    name: str
    frame: int = 8  # the return address
    callees: set = field(default_factory=set)


def objdump(*arguments):
    command = ["llvm-objdump-19", "--demangle", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def read_functions(library):
    relocations = re.findall(r"^(\w+) R_X86_64_RELATIVE +\*ABS\*\+0x(\w+)", objdump("-R", library), re.M)
    slots = {int(slot, 16): int(target, 16) for slot, target in relocations}
    functions, function, probed = {}, None, False
    for line in objdump("-d", "--no-show-raw-insn", "-M", "intel", "--no-print-imm-hex", library).splitlines():
        if start := re.match(r"(\w+) <(.+)>:$", line):
            function = functions[int(start[1], 16)] = Function(start[2])
            continue
        if function is None or "\t" not in line:
            continue
        instruction = line.split("\t", 1)[1].replace("\t", " ")
        if instruction.startswith("push"):
            # This also counts the arguments of every call, where only one call's are there at a time.
            function.frame += 8
        elif size := re.match(r"sub r11, (\d+)", instruction) if probed else None:
            # A large frame is taken page by page, in a loop that ends at r11. The loop's own page comes next.
            function.frame += int(size[1]) - 4096
        elif size := re.match(r"sub rsp, (\d+)", instruction):
            function.frame += int(size[1]) if int(size[1]) > 8 else 0
        elif target := re.match(r"(?:call|j\w+) 0x(\w+)", instruction):
            function.callees.add(int(target[1], 16))
        elif slot := re.match(r"(?:call|jmp|mov \w+,) qword ptr \[rip .*# 0x(\w+)", instruction):
            function.callees.add(slots.get(int(slot[1], 16)))
        probed = instruction == "mov r11, rsp"
    return functions


def deepest(address, functions, known):
    """The bytes that the deepest chain from a function takes, and the chain."""
    if address not in known:
        known[address] = (0, [])
        function = functions[address]
        callees = [at for at in sorted(function.callees & functions.keys()) if not PANIC.match(functions[at].name)]
        chains = (deepest(at, functions, known) for at in callees)
        size, chain = max(chains, key=lambda found: found[0], default=(0, []))
        known[address] = (size + function.frame, [function, *chain])
    return known[address]


def main():
    library, limit = sys.argv[1], int(sys.argv[2])
    functions, known = read_functions(library), {}
    chains = [deepest(at, functions, known) for at, function in functions.items() if OURS.match(function.name)]
    chains.sort(key=lambda found: -found[0])
    if not chains or chains[0][0] < 1024:
        sys.exit("the library's code was not understood")
    too_deep = [found for found in chains if found[0] > limit]
    for size, chain in too_deep[:20] or chains[:1]:
        print(f"{size} bytes:", *(f"{function.frame:8} {function.name}" for function in chain), sep="\n")
    if too_deep:
        sys.exit(f"{len(too_deep)} functions need more than {limit} bytes")


if __name__ == "__main__":
    main()
