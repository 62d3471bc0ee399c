"""What GPU compilers make of generated kernels: registers, spills, local memory and resident work.

It needs `apt install clang-19 libclc-19`, and NVIDIA's ptxas: on the PATH, or `pip install nvidia-cuda-nvcc-cu12`.

These are static figures from Clang and ptxas, not timings, and a vendor's own OpenCL front end may differ.
"""

import argparse
import re
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def ptxas() -> str:
    from_pip = Path(sysconfig.get_path("purelib"), "nvidia/cuda_nvcc/bin/ptxas")
    return str(from_pip) if from_pip.exists() else "ptxas"


def clang(source: str, output: str, target: str, library: str, *flags: str) -> str:
    command = ["clang-19", "-x", "cl", "-cl-std=CL1.2", "-O3", "-target", target, "-S", source, "-o", output, *flags]
    command += ["-Xclang", "-finclude-default-header", "-Xclang", "-mlink-builtin-bitcode", "-Xclang"]
    return subprocess.run([*command, f"/usr/lib/clc/{library}.bc"], capture_output=True, text=True, check=True).stderr


def number(pattern: str, text: str) -> int:
    found = re.search(pattern, text)
    return int(found[1]) if found else 0


def rounded_up(value: int, unit: int) -> int:
    return -(-value // unit) * unit


def resources(source: str) -> Iterator[dict[str, Any]]:
    """For each kernel: its group size, and the figures for an A100 (sm_80) and an MI250 (gfx90a)."""
    pattern = r"reqd_work_group_size\((\d+), (\d+), (\d+)\)\)\) (\w+)"
    groups = {name: int(a) * int(b) * int(c) for a, b, c, name in re.findall(pattern, Path(source).read_text())}
    with tempfile.TemporaryDirectory() as folder:
        clang(source, f"{folder}/k.ptx", "nvptx64--nvidiacl", "nvptx64--nvidiacl", "-march=sm_80")
        command = [ptxas(), "-v", "-arch=sm_80", f"{folder}/k.ptx", "-o", f"{folder}/k.cubin"]
        nvidia = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        flags = "-mcpu=gfx90a", "-nogpulib", "-Rpass-analysis=kernel-resource-usage"
        amd = clang(source, f"{folder}/k.s", "amdgcn-mesa-mesa3d", "gfx90a-amdgcn-mesa-mesa3d", *flags)
    for name, items in groups.items():
        a100 = nvidia.split(f"Compiling entry function '{name}'")[1].split("Compiling entry")[0]
        mi250 = amd.split(f"Function Name: {name} ")[1].split("Function Name")[0]
        registers, local = number(r"Used (\d+) registers", a100), number(r"(\d+) bytes smem", a100)
        warps, waves = -(-items // 32), -(-items // 64)
        # An A100's multiprocessor: 65,536 registers, 164 KiB (1 KiB reserved a group), 64 warps, 32 groups.
        on_a100 = min(65536 // (rounded_up(registers, 8) * 32 * warps), 164 * 1024 // (local + 1024), 64 // warps, 32)
        # An MI250's compute unit: four SIMDs, and 64 KiB.
        vector_registers = number(r"VGPRs: (\d+)", mi250) + number(r"AGPRs: (\d+)", mi250)
        slots = 4 * min(8, 512 // rounded_up(vector_registers, 8))
        on_mi250 = min(slots // waves, 65536 // max(1, number(r"LDS Size \[bytes/block\]: (\d+)", mi250)))
        yield {
            "kernel": name,
            "group": items,
            "local_bytes": local,
            "a100_registers": registers,
            "a100_spilled_bytes": number(r"(\d+) bytes spill stores", a100),
            "a100_resident_items": on_a100 * items,
            "mi250_registers": vector_registers,
            "mi250_scratch_bytes": number(r"ScratchSize \[bytes/lane\]: (\d+)", mi250),
            "mi250_resident_items": on_mi250 * items,
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", metavar="FILE.cl")
    for path in parser.parse_args().files:
        for row in resources(path):
            print(path, *(f"{key}={value}" for key, value in row.items()))
