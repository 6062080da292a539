"""The bolted flange as it is shipped, and then unrefined beside CalculiX: flange.py FOLDER

CalculiX needs its pairs named, and a cut in each bolt, so the STEP file is meshed anew for both.
"""

import re
import shutil
import sys
from pathlib import Path

import gmsh
import numpy as np
from assemblies import ROOT, calculix, effort, solve
from everyday.deck import Assembly, at

CALCULIX_LIMIT = 400
BOLTS, FIRST_BOLT_NODE = range(8), 900_000
PRELOAD, PRESSURE, END_FORCE = 30_000, 10, 50_265


def meshed():
    flange = Assembly("flange")
    cad, bodies = flange.cad, {"LOWER": 1, "UPPER": 2, "gasket": 3}
    cad.importShapes(str(ROOT / "examples/flange.step"))
    for bolt in BOLTS:
        pieces, _ = cad.fragment([(3, 4 + bolt)], [(2, cad.addDisk(0, 0, 0, 100, 100))])
        halves = sorted((tag for dim, tag in pieces if dim == 3), key=_height)
        bodies |= dict(zip((f"LOW{bolt}", f"HIGH{bolt}"), halves, strict=True))
        cad.remove([piece for piece in pieces if piece[0] == 2], recursive=True)
    cad.synchronize()
    gmsh.model.mesh.setSizeCallback(lambda dim, tag, x, y, z, size: _size(x, y, z, size))
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    flange.mesh(bodies, 13, around=8)
    return flange


def _height(volume):
    return gmsh.model.occ.getCenterOfMass(3, volume)[2]


def _size(x, y, z, size):
    """As in flange.geo, the gasket is finer."""
    return min(size, 5.5) if abs(z) < 1.51 and np.hypot(x, y) < 64.1 else size


def level(height):
    return lambda x, y, z: at(z, height)


def write_deck(flange, folder):
    def in_bore(x, y, z):
        return np.hypot(x, y) < 40.01

    for body in ("LOWER", "UPPER", "gasket"):
        flange.pressure(flange.surface(f"BORE_{body}", body, in_bore), PRESSURE)
    flange.surfaces["bore"] = [face for faces in flange.surfaces.values() for face in faces]
    flange.node_sets["bore"] = np.concatenate(list(flange.node_sets.values()))
    flange.surface("inlet", "LOWER", level(-70))
    flange.pressure(flange.surface("outlet", "UPPER", level(70)), -END_FORCE / (np.pi * 704))
    for side, body, half in ((-1, "LOWER", "LOW"), (1, "UPPER", "HIGH")):
        face, back = (flange.surface(f"{body}{z:.0f}", body, level(side * z)) for z in (1.5, 21.5))
        flange.contact(flange.surface(f"SEAL_{body}", "gasket", level(side * 1.5)), face, 0.2, 1e5)
        for bolt in BOLTS:
            head = flange.surface(f"HEAD_{half}{bolt}", f"{half}{bolt}", level(side * 21.5))
            flange.contact(head, back, 0.2)
    sets = ["*ELSET, ELSET=flanges", "LOWER, UPPER", "*ELSET, ELSET=bolts"]
    sets += [f"LOW{bolt}, HIGH{bolt}" for bolt in BOLTS]
    (folder / "mesh.inp").write_text("\n".join([*flange.mesh_cards(), *sets, ""]))
    cards = ["*NODE, NSET=PRELOAD", *(f"{FIRST_BOLT_NODE + bolt}, 0, 0, 0" for bolt in BOLTS)]
    for bolt in BOLTS:
        cards += flange.cut(f"LOW{bolt}", f"HIGH{bolt}", FIRST_BOLT_NODE + bolt)
    for name, young, expansion in (("steel", 210e3, 1.2e-5), ("gasket", 3e3, 2e-5)):
        cards += [f"*MATERIAL, NAME={name}", "*ELASTIC", f"{young}, 0.3"]
        cards += ["*EXPANSION", f"{expansion}"]
    for cells, name in (("flanges", "steel"), ("bolts", "steel"), ("gasket", "gasket")):
        cards.append(f"*SOLID SECTION, ELSET={cells}, MATERIAL={name}")
    warm = np.unique(np.vstack([flange.cells["LOWER"], flange.cells["UPPER"]]))
    cards += [
        *flange.model_cards,
        *("*TRANSFORM, NSET=N_inlet, TYPE=C", "0, 0, 0, 0, 0, 1"),
        *("*INITIAL CONDITIONS, TYPE=TEMPERATURE", "NALL, 0"),
        *("*STEP, INC=1000", "*STATIC", "*BOUNDARY", "N_inlet, 2, 3"),
        *("*CLOAD", f"PRELOAD, 1, {PRELOAD}", "*END STEP"),
        *("*STEP, INC=1000", "*STATIC", "*BOUNDARY, FIXED", "PRELOAD, 1, 1", "*CLOAD, OP=NEW"),
        *flange.step_cards,
        *("*TEMPERATURE", "NALL, 60", *(f"{node}, 90" for node in warm)),
        *("*NODE PRINT, NSET=PRELOAD", "U", "*END STEP", ""),
    ]
    (folder / "peer.inp").write_text("\n".join([*flange.mesh_cards(), *sets, *cards]))


def timed(case, *settings):
    seconds, summary = solve(case, 2, settings)
    bolts = [(bolt["force"], bolt["shortening"]) for bolt in summary.get("bolts", ())]
    bolts += [
        (own["force"][0], own["displacement"][0]) for own in summary.get("reference_nodes", ())
    ]
    force, shortening = np.mean(bolts, 0)
    print(
        f"{case.name}: {summary['sizes']['unknowns']:,} unknowns, products {effort(summary)},"
        f" {seconds:.0f} s, {summary['peak_memory_mb']:.0f} MB; a bolt has {force:.0f} N,"
        f" and is shortened by {shortening:.5f}",
        flush=True,
    )
    return seconds


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve() / "flange"
    folder.mkdir(parents=True, exist_ok=True)
    write_deck(meshed(), folder)
    for name in ("flange.toml", "flange.msh"):
        shutil.copy(ROOT / "examples" / name, folder)
    timed(folder / "flange.toml")
    ours = timed(folder / "flange.toml", "mesh.file=mesh.inp", "mesh.refine=0")
    timed(folder / "peer.inp")
    theirs, _ = calculix(folder / "peer.inp", CALCULIX_LIMIT)
    found = re.findall(r"\n +9000\d\d +(\S+)", (folder / "peer.dat").read_text())[-len(BOLTS) :]
    verdict = f"shortened by {np.mean(np.array(found, float)):.5f}" if found else "no answer"
    print(f"CalculiX {theirs:.0f} s, {verdict}; ratio {theirs / ours:.1f}")
