"""Compiles the CUDA kernels with NVIDIA's compiler, and checks what comes out.

NVRTC makes the PTX that the addon embeds. ptxas then assembles that PTX for each architecture, as a
driver would. scripts/test-cuda.sh runs this, with the packages of tests/cuda/requirements.txt.
"""

import argparse
import ctypes
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

KERNELS = Path(__file__).resolve().parent.parent / "rust-kernels" / "cuda" / "kernels"
PTX = KERNELS / "all.ptx"
NVIDIA = Path(sysconfig.get_path("purelib")) / "nvidia"
ARCHITECTURES = ["sm_75", "sm_80", "sm_90"]
# What any architecture gives a block without being asked for more.
MOST_STATIC_SHARED_BYTES = 48 << 10


def compile_to_ptx() -> bytes:
    libraries = NVIDIA / "cuda_nvrtc" / "lib"
    # NVRTC asks for this one by name, and it is on no search path.
    ctypes.CDLL(str(next(libraries.glob("libnvrtc-builtins.so.*"))))
    nvrtc = ctypes.CDLL(str(libraries / "libnvrtc.so.12"))
    program = ctypes.c_void_p()

    def output(kind: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(nvrtc, f"nvrtcGet{kind}Size")(program, ctypes.byref(size))
        text = ctypes.create_string_buffer(size.value)
        getattr(nvrtc, f"nvrtcGet{kind}")(program, text)
        return text.value

    source = (KERNELS / "all.cu").read_bytes()
    if nvrtc.nvrtcCreateProgram(ctypes.byref(program), source, b"all.cu", 0, None, None):
        sys.exit("NVRTC did not start.")
    options = [b"--gpu-architecture=compute_75", b"--std=c++17", b"-I" + bytes(KERNELS)]
    array = (ctypes.c_char_p * len(options))(*options)
    status = nvrtc.nvrtcCompileProgram(program, len(options), array)
    if status or output("ProgramLog").strip():
        sys.exit(f"NVRTC gave errors or warnings:\n{output('ProgramLog').decode()}")
    return output("PTX")


def assemble(architecture: str) -> dict[str, dict[str, int]]:
    """What each kernel uses, as ptxas reports it."""
    ptxas = NVIDIA / "cuda_nvcc" / "bin" / "ptxas"
    with tempfile.TemporaryDirectory() as folder:
        flags = [f"--gpu-name={architecture}", "--verbose", "--warning-as-error"]
        command = [str(ptxas), *flags, str(PTX), "-o", f"{folder}/all.cubin"]
        run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        sys.exit(run.stderr)
    usage = {}
    for report in run.stderr.split("Compiling entry function '")[1:]:
        figures = re.findall(r"(\d+) (?:bytes )?(registers|smem|stack frame|spill \w+)", report)
        usage[report.split("'")[0]] = {"smem": 0} | {name: int(n) for n, name in figures}
    return usage


def check_limits() -> None:
    sources = "".join(path.read_text("utf-8") for path in KERNELS.glob("*.cuh"))
    kernels = sorted(re.findall(r"^KERNEL (\w+)", sources, re.MULTILINE))
    usages = [assemble(architecture) for architecture in ARCHITECTURES]
    if not kernels or any(sorted(usage) != kernels for usage in usages):
        sys.exit(f"ptxas did not report on exactly these kernels: {kernels}")
    print(f"{'kernel':20}{'shared bytes':>13}  registers on {', '.join(ARCHITECTURES)}")
    for kernel in kernels:
        own = [usage[kernel] for usage in usages]
        print(f"{kernel:20}{own[0]['smem']:13}  {', '.join(str(u['registers']) for u in own)}")
        for architecture, used in zip(ARCHITECTURES, own, strict=True):
            local_bytes = used["stack frame"] + used["spill stores"] + used["spill loads"]
            if local_bytes > 0 or used["smem"] > MOST_STATIC_SHARED_BYTES:
                sys.exit(f"{kernel} spills or lacks shared memory on {architecture}: {used}")
    print("No kernel spills registers or uses a stack.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true", help="replace the PTX that is committed")
    should_write, ptx = parser.parse_args().write, compile_to_ptx()
    if should_write:
        PTX.write_bytes(ptx)
    elif PTX.read_bytes() != ptx:
        sys.exit(f"{PTX.name} is out of date. Run scripts/test-cuda.sh --write-ptx.")
    check_limits()


if __name__ == "__main__":
    main()
