"""List the OpenCL devices."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """There are none."""


def main(options: argparse.Namespace) -> None:
    from escodegen.runtime import device as devices

    found = devices.all_devices()
    for number, device in enumerate(found):
        kind = devices.kind_of(device).upper()
        precision = "double and single" if devices.has_double(device) else "only single"
        print(f"{number}: {device.name.strip()}")
        memory = device.global_mem_size / 2**30
        print(f"   {kind}, {device.max_compute_units} compute units, {memory:.1f} GiB, {precision} precision")
        print(f"   {device.platform.name.strip()}, driver {device.driver_version.strip()}")
    if not any(map(devices.is_gpu, found)):
        print("No GPU was found. One needs its vendor's OpenCL driver, listed in /etc/OpenCL/vendors on Linux.")
    best = devices.choose(None, "double" if any(map(devices.has_double, found)) else "single")
    print(f"Runs use device {found.index(best)} unless --device says otherwise.")
