"""Compiles a Slang shader to SPIR-V for the tests: compile_slang.py SLANGC-ARGUMENT... > OUT.spv

slangpy ships the Slang compiler as a library without slangc, so this calls the library's C interface.
"""

import ctypes
import sys
import sysconfig
from pathlib import Path


def main() -> None:
    package = Path(sysconfig.get_path("platlib")) / "slangpy"
    libraries = sorted(package.glob("libslang-compiler.so*"))
    if not libraries:
        sys.exit(f"no Slang compiler in {package}; run scripts/setup")
    slang = ctypes.CDLL(str(libraries[0]))
    slang.spCreateSession.restype = ctypes.c_void_p
    slang.spCreateCompileRequest.restype = ctypes.c_void_p
    slang.spGetCompileRequestCode.restype = ctypes.c_void_p
    slang.spGetDiagnosticOutput.restype = ctypes.c_char_p

    session = ctypes.c_void_p(slang.spCreateSession(None))
    request = ctypes.c_void_p(slang.spCreateCompileRequest(session))
    arguments = [argument.encode() for argument in sys.argv[1:]]
    vector = (ctypes.c_char_p * len(arguments))(*arguments)
    if (
        slang.spProcessCommandLineArguments(request, vector, len(arguments)) < 0
        or slang.spCompile(request) < 0
    ):
        sys.exit(slang.spGetDiagnosticOutput(request).decode(errors="replace"))
    size = ctypes.c_size_t()
    code = slang.spGetCompileRequestCode(request, ctypes.byref(size))
    sys.stdout.buffer.write(ctypes.string_at(code, size.value))


if __name__ == "__main__":
    main()
