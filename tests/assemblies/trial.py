"""One random assembly, held to invariants and to CalculiX."""

import re
import shutil
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np

import ddmprgp
from assemblies.decks import Pose, calculix_force, write_case
from assemblies.designs import design
from ddmprgp.model import sides

# By how much the force may differ. The second figure holds where the run has warned that its mesh
# limits the answer: a contact narrower than a cell is as stiff as the nodes around it happen to be.
MOVED = 0.02, 0.1
SWAPPED = 0.06, 0.35
CALCULIX = 0.06, 0.35


@dataclass
class Trial:
    seed: int
    family: str = ""
    unknowns: int = 0
    products: int = 0
    is_direct: bool = False
    has_warned: bool = False
    unsolved: list = field(default_factory=list)  # runs that said that they had no answer
    wrong: list = field(default_factory=list)  # runs that converged and broke an invariant
    differences: dict = field(default_factory=dict)  # of the force, by comparison


def warns_of_mesh(summary):
    return any(re.search("narrower|facet| lock", text) for text in summary["warnings"])


def run_trial(seed, folder, peer_seconds=4):
    made = design(seed)
    trial = Trial(seed, made.family)

    def solve(name, pose, share=1.0, design=made):
        """The force on the first clamp or on the drive, and the summary; None if unconverged."""
        summary = ddmprgp.solve(write_case(design, pose, folder, share)).summary
        if not summary["converged"]:
            trial.unsolved.append(f"{name}: {summary['reason']}: {summary['message']}")
            return None, summary
        return pose.force(summary["supports"][-1]["force"], made.axes), summary

    def difference(other):
        return float(np.linalg.norm(other - force) / max(map(np.linalg.norm, (force, other))))

    def compare(name, other, limits, other_warns=False):
        if other is not None:
            trial.differences[name] = difference(other)
            if not difference(other) <= limits[trial.has_warned or other_warns]:
                trial.wrong.append(f"{name}: {other} against {force}")

    force, summary = solve("as designed", Pose())
    trial.unknowns, trial.products = summary["sizes"]["unknowns"], summary["steps"]["dual_products"]
    trial.is_direct = summary["steps"]["direct"] > 0
    if force is None:
        return trial
    trial.has_warned = warns_of_mesh(summary)
    if not all(contact["active_nodes"] for contact in summary["contacts"]) and not made.is_held:
        trial.wrong.append("a gap is closed, and its pair exerts no force")
    if made.drive is not None and not made.heat:
        if not force @ made.drive > 0:
            trial.wrong.append(f"the drive does no work: {force}")
        if (
            summary["displacement"]["max_magnitude"] > 3 * np.linalg.norm(made.drive)
            and not made.bolt
        ):
            trial.wrong.append(f"it moves by {summary['displacement']['max_magnitude']}")
    if made.play:
        short, summary = solve("short of contact", Pose(), 0.9 * made.play)
        if short is not None and np.linalg.norm(short) > 1e-5 * np.linalg.norm(force):
            trial.wrong.append(f"bodies that are apart exert {short}")

    compare("moved", solve("moved", Pose.random(seed, made.axes))[0], MOVED)
    choose = sides.choose_slave
    with mock.patch.object(sides, "choose_slave", lambda *given: 1 - choose(*given)):
        swapped, summary = solve("swapped", Pose())
    compare("swapped", swapped, SWAPPED, warns_of_mesh(summary))
    if made.is_held and not made.has_round_facets and peer_seconds and shutil.which("ccx"):
        peer = calculix_force(made, folder, peer_seconds)
        if peer is None or difference(peer) <= CALCULIX[trial.has_warned]:
            compare("CalculiX", peer, CALCULIX)
            return trial
        # It holds contact at Gauss points only, and misses edges. At the nodes it catches them, but
        # converges only without friction. If it finds no answer that way, a finer mesh decides.
        trial.differences["CalculiX, disputed"] = difference(peer)
        smooth = replace(made, pairs=[(one, other, 0.0) for one, other, _ in made.pairs])
        peer = calculix_force(smooth, folder, 5 * peer_seconds, at_nodes=True)
        if peer is None:
            finer = design(seed, 4 if made.axes == 2 else 2)
            compare("refined", solve("refined", Pose(), design=finer)[0], CALCULIX)
        elif (force := solve("without friction", Pose(), design=smooth)[0]) is not None:
            compare("CalculiX at nodes", peer, CALCULIX)
    return trial
