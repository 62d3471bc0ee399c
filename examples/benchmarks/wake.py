"""The square cylinder's forces in 3D from one developed state, by escodegen and by PyFR.

RESULTS is the folder of `validation/shedding.py corners:5:… corners+wake:5:…`. PyFR starts where the second run did.
"""

import argparse
from pathlib import Path

import gmsh
import numpy as np
import peer

from escodegen.output import plots, statistics, tables
from escodegen.output.folder import Folder

DYNAMIC_FORCE = 5.0
"""ρu²/2, times the span."""


def as_version_2(mesh: Path, copy: Path) -> None:
    """PyFR cannot read version 4 if an edge or a face has no nodes of its own."""
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Verbosity", 1)
    gmsh.open(str(mesh))
    gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
    gmsh.write(str(copy))
    gmsh.finalize()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--order", type=int, default=4, help="PyFR's")
    parser.add_argument("--end", type=float, default=150.0)
    parser.add_argument("--again", action="store_true", help="only compare the forces that PyFR has written")
    peer.add_options(parser)
    options = parser.parse_args()
    results, forces = options.results.resolve(), options.scratch / "wake_forces.csv"
    if not options.again:
        pyfr, start = peer.PyFR(options), Folder(results / "corners-p5").last_checkpoint()
        assert start
        arrays = (start.read(name, np.arange(start.element_count)) for name in ("coordinates", "state"))
        np.savez(pyfr.scratch / "wake_start.npz", start.operator.nodes, *arrays)
        forces.unlink(missing_ok=True)
        as_version_2(results / "corners.msh", pyfr.scratch / "wake.msh")
        pyfr.run("wake_pyfr.py", "wake.msh", "wake_start.npz", str(options.order), str(options.end))

    # PyFR's first row is of the uniform stream.
    theirs, ours = tables.read(forces), tables.read(results / "corners+wake-p5/forces.csv")
    time = ours["time"][(ours["time"] >= 1) & (ours["time"] <= theirs["t"][-1])]
    histories = {
        "escodegen": [np.interp(time, ours["time"], ours[f"{name}_coefficient"]) for name in ("drag", "lift")],
        "PyFR": [np.interp(time, theirs["t"], theirs[f"p{a}"] + theirs[f"v{a}"]) / DYNAMIC_FORCE for a in "xy"],
    }
    for first, last in ((1, 29), (10, options.end)):
        is_used = (time >= first) & (time <= last)
        for name, (drag, lift) in histories.items():
            found = statistics.shedding(time[is_used], drag[is_used], lift[is_used], time_scale=1.0)
            means = f"St {found.strouhal}, drag {found.drag}, RMS lift {found.lift_rms}"
            print(f"From {first} to {last:g}, {name}: {found.periods} periods, {means}")
    panels = {
        f"{load} coefficient": {name: (time, own[number]) for name, own in histories.items()}
        for number, load in enumerate(("drag", "lift"))
    }
    (results / "against_pyfr.png").write_bytes(plots.line_panels(panels))


if __name__ == "__main__":
    main()
