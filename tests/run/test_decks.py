"""Decks that are solved whole, against closed forms and against CalculiX."""

import json
from pathlib import Path

import pytest
from agreement import compared
from deck_models import EXACT, WITH_CONTACT, beam, brick, pair, stack, steel, step
from peer import calculix, difference, needs_calculix, read_frd

import ddmprgp
from ddmprgp.parallel.comm import Comm

SUITE = Path(__file__).parents[3] / "shared" / "decks"
needs_suite = pytest.mark.skipif(not SUITE.is_dir(), reason="CalculiX's decks are not at hand")
# With their reasons in docs/calculix.md.
DIFFERENT = {"planestress3", "pret1", "segment1"}
NOT_THE_SAME_EQUATIONS = {"ax6", "axial", "beampic", "segmentunsmooth"}


@pytest.fixture
def solve(comm, shared_path):
    def solve(text, *overrides, **options):
        comm.barrier()
        if comm.rank == 0:
            (shared_path / "job.inp").write_text(text, encoding="utf-8")
        return ddmprgp.solve(shared_path / "job.inp", comm, overrides=overrides, **options).summary

    return solve


def written(folder, text):
    (folder / "job.inp").write_text(text)
    return folder / "job.inp"


@needs_calculix
@pytest.mark.parametrize("name", [*EXACT, *WITH_CONTACT])
def test_each_step_agrees_with_calculix(tmp_path, name):
    deck = written(tmp_path, (EXACT | WITH_CONTACT)[name])
    assert ddmprgp.solve(deck, output=tmp_path / "out", frd=True).converged
    ours, theirs = read_frd(tmp_path / "out/solution.frd"), calculix(deck)
    has_increments = name == "creep and slip"
    assert has_increments or len(ours["DISP"]) == len(theirs["DISP"])
    for frame in [-1] if has_increments else range(len(theirs["DISP"])):
        assert difference(ours, theirs, frame=frame) < (1e-4 if name in EXACT else 0.03)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["steps", "node by node", "springs", "pre-tension", "removed"])
def test_the_ranks_write_what_one_process_does(solve, comm, shared_path, name):
    text = (EXACT | WITH_CONTACT)[name]
    assert solve(text, output=shared_path / "all", frd=True)["converged"]
    if comm.rank == 0:
        ddmprgp.solve(shared_path / "job.inp", Comm(), output=shared_path / "one", frd=True)
        ours, alone = (read_frd(shared_path / own / "solution.frd") for own in ("all", "one"))
        for frame in range(len(alone["DISP"])):
            assert difference(ours, alone, "DISP", frame) < 1e-4
        assert difference(ours, alone, "FORC", 1 if name == "removed" else -1) < 1e-4


@needs_suite
@needs_calculix
@pytest.mark.parametrize("deck", sorted(SUITE.glob("*.inp")), ids=lambda path: path.stem)
def test_the_decks_of_calculix_agree(tmp_path, deck):
    error, summary = compared(deck, tmp_path)
    assert summary["converged"]
    is_linear = not any("NLGEOM" in warning for warning in summary["warnings"])
    limit = 1e-4 if is_linear and deck.stem not in NOT_THE_SAME_EQUATIONS else 0.01
    assert error < (0.03 if summary["contacts"] else limit) or deck.stem in DIFFERENT


@needs_suite
@pytest.mark.parametrize("deck", sorted(SUITE.glob("beyond/*.inp")), ids=lambda path: path.stem)
def test_what_is_beyond_it_gets_no_answer(deck):
    try:
        assert ddmprgp.solve(deck).summary["reason"] == "nonlinear"
    except ddmprgp.InputError as error:
        assert f"{deck}, line" in str(error)


ABAQUS = """*Heading
*Preprint, echo=NO
*Part, name=Bar
{bar}*Orientation, name=Along
0., 0., 1., 1., 0., 0.
*Solid Section, elset=A, orientation=Along, material=Fibre
,
*End Part
*Assembly, name=Assembly
*Instance, name=Bar-1, part=Bar
0., 0., 0.
0., 0., 0., 0., 1., 0., 90.
*End Instance
*Instance, name=Bar-2, part=Bar
0., 0., 2.
0., 0., 0., 0., 1., 0., 90.
*End Instance
*Tie, name=Glue, adjust=yes
Bar-2.A_ZMIN, Bar-1.A_ZMAX
*End Assembly
*Material, name=Fibre
*Elastic, type=ENGINEERING CONSTANTS
1000., 10., 10., 0., 0., 0., 5., 5.
5.,
*Boundary
Bar-1.A_ZMIN, ENCASTRE
*Step, name=Pull, nlgeom=NO
Pull at the far end
*Static
1., 1., 1e-05, 1.
*Dsload
Bar-2.A_ZMAX, P, -1.
Bar-2.A_ZMAX, TRVEC, 2., 1., 0., 0.
*Restart, write, frequency=0
*Output, field, variable=PRESELECT
*End Step
""".format(bar=brick("A", "C3D8", (2, 2, 2), 0, (1, 1, 2)))


def test_instances_turn_their_materials_and_take_their_parts_sections(solve, shared_path):
    summary = solve(ABAQUS, output=shared_path / "out", frd=True)
    assert summary["displacement"]["max"] == pytest.approx([3 * 4 / 1000, 0, 0], abs=1e-7)
    assert abs(summary["ties"][0]["force"][0]) == pytest.approx(3, rel=1e-5)
    assert len(read_frd(shared_path / "out/solution.frd")["DISP"][0]) == 2 * 27


def test_a_bolt_is_tightened_locked_and_stretched(solve):
    tight, pulled = solve(EXACT["pre-tension"], "material.poisson=0")["load_steps"]
    (before,), (after,) = tight["reference_nodes"], pulled["reference_nodes"]
    assert before["displacement"][0] == pytest.approx(100 * 4 / 210000, rel=1e-5)
    assert after["force"][0] == pytest.approx(100 + 0.001 * 210000 / 4, rel=1e-5)


def test_refinement_and_increments_can_be_set(solve):
    text = beam("C3D8") + step("*DSLOAD\nA_ZMAX, P, 21") + step("*DSLOAD\nA_ZMAX, P, -42")
    summary = solve(text, "mesh.refine=1", "steps.increments=2", "material.poisson=0")
    ends = [
        sum(own["displacement"][end][2] for end in ("min", "max")) for own in summary["load_steps"]
    ]
    assert ends == pytest.approx([-2e-4, -4e-4, 2e-4, 8e-4], rel=1e-5)
    assert summary["sizes"]["unknowns"] == 3 * 5 * 5 * 9
    with pytest.raises(
        ddmprgp.InputError, match=r"\*EQUATION, job.inp, line .* would miss the new"
    ):
        solve(EXACT["equations"], "mesh.refine=1")


def test_a_restart_goes_on_through_later_steps(solve, shared_path):
    text, folder = EXACT["steps"], shared_path / "out"
    options = "solver.direct=never", "decomposition.subdomains=4"
    assert solve(text, *options, "solver.max_steps=3", output=folder)["reason"] == "max_steps"
    with pytest.raises(ddmprgp.InputError, match="later steps"):
        solve(text.replace("2, 2, .001", "2, 2, .002"), *options, output=folder, restart=True)
    assert solve(text, *options, output=folder, restart=True)["converged"]
    assert len(json.loads((folder / "summary.json").read_text())["load_steps"]) == 4


def test_a_node_set_of_corners_leaves_the_nodes_between_them_free(solve):
    cube = brick("A", "C3D20", (1, 1, 1), 0, 1) + steel("A")
    corners = "*NSET, NSET=CORNERS\n1, 6, 13, 18\n"
    whole, some = (
        solve(cube + corners + step(f"*BOUNDARY\n{name}, 1, 3\n*DSLOAD\nA_ZMAX, P, 1"))
        for name in ("A_ZMIN", "CORNERS")
    )
    assert some["displacement"]["max_magnitude"] > 2 * whole["displacement"]["max_magnitude"]


@pytest.mark.parametrize(
    ("cards", "is_little"),
    [
        ("*CLOAD\nA_ZMAX, 1, 1e-4", True),
        ("*CLOAD\nA_ZMAX, 1, 0.1", False),  # it turns
        ("*CLOAD\nA_ZMAX, 1, 1e-4\nA_ZMAX, 3, -0.03", False),
        ("*BOUNDARY\nA_ZMAX, 1, 3\n*DSLOAD\nA_XMIN, P, 0.003", True),
        ("*BOUNDARY\nA_ZMAX, 1, 3\n*DSLOAD\nA_XMIN, P, 0.1", False),  # it stretches as it bends
    ],
    ids=["bent", "turned", "compressed", "clamped", "stretched"],
)
@pytest.mark.odd_ranks
def test_nlgeom_is_accepted_only_where_it_changes_little(solve, cards, is_little):
    strip = brick("A", "C3D20R", (1, 2, 10), 0, (0.4, 1, 40)) + steel("A")
    summary = solve(strip + step(f"*BOUNDARY\nA_ZMIN, 1, 3\n{cards}", ", NLGEOM"))
    assert summary["reason"] == ("rtol" if is_little else "nonlinear")
    assert "NLGEOM" in summary["message"] + "".join(summary["warnings"])


@pytest.mark.parametrize(("reach", "reason"), [(1e-7, "rtol"), (1e-3, "nonlinear")])
def test_an_exponential_law_counts_as_hard_only_where_it_is(solve, reach, reason):
    press = step("*BOUNDARY\nB_ZMAX, 1, 2\n*DSLOAD\nB_ZMAX, P, 100")
    assert solve(stack() + pair(f"EXPONENTIAL\n{reach}, 10") + press)["reason"] == reason


def test_a_sticking_surface_creeps_by_its_shear_over_the_slope(solve):
    friction = pair("HARD", "*FRICTION\n.5, 100.")
    cards = "*BOUNDARY\nB_ZMAX, 3, 3, -.001\nB_ZMAX, 2\nB_ZMAX, 1, 1, .01"
    summary = solve(stack() + friction + step(cards), "material.poisson=0")
    assert abs(summary["contacts"][0]["force"][0]) == pytest.approx(0.01 * 100, rel=0.01)
    assert summary["contacts"][0]["slip_nodes"] == 0


def test_long_tables_take_no_more_collectives(tmp_path):
    class Counting(Comm):
        calls = 0

        def __getattribute__(self, name):
            type(self).calls += name in ("sum", "max", "min", "any", "send", "fold", "star")
            return super().__getattribute__(name)

    def calls(count):
        nodes = range(30, 30 + 3 * count, 3)
        equations = "".join(f"*EQUATION\n2\n{n}, 3, 1., {n + 1}, 3, -1.\n" for n in nodes)
        cards = "".join(f"*BOUNDARY\n{n}, 1, 1, {n}e-8\n*CLOAD\n{n}, 2, {n}\n" for n in nodes)
        deck = written(tmp_path, beam("C3D8", (6, 6, 20)) + equations + step(cards))
        Counting.calls = 0
        ddmprgp.solve(deck, Counting(), overrides=["solver.max_steps=1", "solver.direct=never"])
        return Counting.calls

    assert calls(300) <= calls(50) + 20
    assert Counting.calls > 50
