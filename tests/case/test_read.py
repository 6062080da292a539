import copy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ddmprgp.case.read import read_case
from ddmprgp.case.schema import Case, Load, LoadKind, MaterialEntry, Method, Obstacle, Support
from ddmprgp.errors import InputError
from ddmprgp.feti.options import FetiOptions
from ddmprgp.qp.options import Expansion
from subdomains.contact.obstacles import Cylinder, Plane, Sphere
from subdomains.fem.materials import Isotropic, Membrane
from subdomains.fem.physics import Physics
from subdomains.mesh.box import Box

TEXT = """\
# Würfel
[mesh]
box = { size = [10, 10, 10], cells = [4, 4, 4] }
[decomposition]
subdomains = [2, 2, 1]
[[material]]
young = 114000
poisson = 0.24
[[support]]
on = "xmin"
displacement = { x = 0, z = 0.5 }
[[load]]
body_force = [0, 0, -2100]
[[obstacle]]
on = "zmin"
plane = { point = [0, 0, -3], normal = [0, 0, 1] }
[solver]
rtol = 1e-4
"""
CUBE = tomllib.loads(TEXT)
SQUARE = {"box": {"size": [1, 2], "cells": [3, 4]}}
MEMBRANE = {"mesh": SQUARE, "model": {"physics": "membrane"}}
PLATE = {"mesh": SQUARE, "model": {"physics": "plane-stress"}, "material": CUBE["material"]}
AXIS = {"point": [0, 0, 0], "axis": [0, 0, 1]}
JOINTED = {
    "mesh": {"file": "parts.msh"},
    "material": [
        {"young": [1, 2, 3], "poisson": [0, 0, 0], "shear": [1, 1, 1], "orientation": AXIS},
        {"stiffness": np.eye(6).tolist(), "expansion": [1, 2, 3], "density": 1},
    ],
    "tie": [{"within": 0.1}],
    "contact": [{"between": ["a", "b"], "clearance": 0, "stiffness": 1}],
    "bolt": [{"on": "shank", "force": 1} | AXIS],
    "coupling": [{"name": "grip", "on": "a", "point": [0, 0, 0], "kind": "rigid"}],
    "equation": [{"terms": [{"on": "grip", "rotation": {"x": 1}}, {"at": [0, 0, 0], "y": 1}]}],
    "spring": [{"on": "a", "stiffness": {"normal": 1}, "per_area": True}],
    "support": [{"on": "a", "frame": AXIS, "displacement": {"radial": 0}}],
    "load": [{"spin": AXIS | {"speed": 1}}, {"temperature": {"file": "heat.csv"}}],
    "obstacle": [CUBE["obstacle"][0] | {"rotation": AXIS | {"angle": 1}, "factors": [1]}],
}


def message_of(case, *overrides):
    with pytest.raises(InputError) as caught:
        read_case(case, overrides)
    assert str(caught.value).isprintable()
    return str(caught.value)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_reads_the_same_however_saved(tmp_path, encoding, newline):
    path = tmp_path / "cube.toml"
    path.write_text(TEXT, encoding=encoding, newline=newline)
    assert read_case(path) == Case(
        source=str(path),
        mesh=Box((10, 10, 10), (4, 4, 4), "hex8"),
        physics=Physics.ELASTICITY,
        method=Method.FEM,
        thickness=1,
        subdomains=(2, 2, 1),
        partitioner="auto",
        materials=(MaterialEntry("material[0]", None, Isotropic(114000, 0.24)),),
        supports=(Support("support[0]", "xmin", {0: 0, 2: 0.5}),),
        loads=(Load("load[0]", None, LoadKind.BODY_FORCE, (0, 0, -2100)),),
        obstacles=(Obstacle("obstacle[0]", "zmin", Plane((0, 0, -3), (0, 0, 1))),),
        pairs=(),
        increments=(1,),
        solver=FetiOptions(rtol=1e-4),
    )


def test_a_dict_may_hold_numpy_values_tuples_and_lone_tables():
    box = {"size": np.full(3, 10.0), "cells": (np.int32(4), 4, 4.0)}
    material = {"young": np.float32(114000), "poisson": np.array(0.24), "on": None}
    assert read_case({**CUBE, "mesh": {"box": box}, "material": material}) == read_case(CUBE)


def test_a_mesh_file_is_found_from_the_case_file_or_the_working_folder(tmp_path):
    path = tmp_path / "case.toml"
    path.write_text('mesh.file = "a.msh"\n[material]\non = 7\nyoung = 1\npoisson = 0')
    case = read_case(path)
    assert (case.mesh, case.materials[0].on) == (tmp_path.resolve() / "a.msh", "7")
    assert read_case({**PLATE, "mesh": {"file": Path("a.msh")}}).mesh == Path.cwd() / "a.msh"


@pytest.mark.parametrize("displacement", [2, [2], {"z": 2}])
def test_membrane(displacement):
    case = read_case(
        {
            **MEMBRANE,
            "support": [{"on": "xmin", "displacement": displacement}],
            "load": [{"pressure": 3}, {"on": "xmax", "traction": [4]}],
            "obstacle": [{"cylinder": {"point": [0, 0, -1], "axis": [1, 0, 0], "radius": 1}}],
        }
    )
    assert case.mesh.element == "tri3"
    assert [(m.on, m.material) for m in case.materials] == [(None, Membrane(1))]
    assert case.supports[0].displacement == {0: 2}
    assert [(load.on, load.value) for load in case.loads] == [(None, (3,)), ("xmax", (4,))]
    assert case.obstacles == (Obstacle("obstacle[0]", None, Cylinder((0, 0, -1), (1, 0, 0), 1)),)


@pytest.mark.parametrize("axis", [{}, {"axis": [0, 0, -2]}])
def test_a_cylinder_in_a_plane_model_is_a_disc(axis):
    obstacle = {"on": "ymin", "cylinder": {"point": [0, -1], "radius": 1, **axis}}
    case = read_case({**PLATE, "obstacle": [obstacle]}, ["model.thickness=.5"])
    assert (case.mesh.element, case.thickness) == ("quad4", 0.5)
    assert case.obstacles[0].shape == Sphere((0, -1), 1)


def test_overrides_apply_in_order_and_leave_the_dict_alone():
    content = copy.deepcopy(CUBE)
    overrides = ["mesh.box.cells=[12,12,12]", "mesh.box.cells[2]=6", "solver.expansion=plain"]
    overrides += ["solver.max_steps = 1e3", "load[1].on=zmax", "load.1.pressure=2"]
    case = read_case(content, overrides)
    assert case.mesh.cells == (12, 12, 6)
    assert case.solver == FetiOptions(rtol=1e-4, max_steps=1000, expansion=Expansion.PLAIN)
    assert case.loads[1] == Load("load[1]", "zmax", LoadKind.PRESSURE, (2,))
    assert content == CUBE


@pytest.mark.parametrize("key", ["material[0].tension", "material.0.tension", "material.tension"])
@pytest.mark.parametrize("material", [None, {"tension": 1}, ({"tension": 1},)])
def test_an_override_finds_or_makes_the_only_entry(key, material):
    case = read_case({**MEMBRANE, "material": material}, [f"{key}=5"])
    assert case.materials == (MaterialEntry("material[0]", None, Membrane(5)),)


def test_only_an_overridden_value_is_blamed_on_the_override():
    cause = "must be greater than 0."
    from_set = message_of(CUBE, "material.young=0")
    assert from_set == f"case: material[0].young = 0 (from --set): {cause}"
    from_case = message_of({**CUBE, "material": {"young": 0}}, "material.poisson=0")
    assert from_case == f"case: material[0].young = 0: {cause}"


@pytest.mark.parametrize(
    ("case", "override", "expected"),
    [
        (CUBE, "solvr.rtol=1", 'solvr: unknown section. Did you mean "solver"?'),
        (CUBE, "material.yung=1", 'material[0].yung: unknown key. Did you mean "young"?'),
        (CUBE, "material.poisson=0.5", "poisson = 0.5: must be greater than -1 and less than 0.5"),
        (CUBE, "material.poisson=-1", "poisson = -1: must be greater than -1"),
        (CUBE, "material.young=true", "young = true: expected a number."),
        (CUBE, "material.young=210 GPa", "without quotes or units"),
        (CUBE, "material.young=nan", "young = nan: expected a finite number."),
        (CUBE, "material.young=1e101", "too large"),
        (CUBE, "material.young=0x" + "f" * 99 * 99, "young = a huge integer: too large"),
        (CUBE, "material.young=1e-101", "too small"),
        (CUBE, "material.tension=1", "only a membrane"),
        (CUBE, "material={young=1}", "material[0]: poisson is missing."),
        (CUBE, "material=[]", "there is no material"),
        (CUBE, "material=3", "Begin each with a line [[material]]"),
        (CUBE, "mesh.file=a.msh", "mesh: needs exactly one of box, file, but has box and file."),
        (CUBE, r'mesh={file="a\new.msh"}', "Write / between folders"),
        (CUBE, "mesh.box.cells=[4,4]", "cells = [4, 4]: expected a list of 3 numbers."),
        (CUBE, "mesh.box.cells[1]=4.5", "cells[1] = 4.5: expected a whole number"),
        (CUBE, "mesh.box.element=tri3", "not a 3D element. Use hex8."),
        (CUBE, "model.physics=membrane", "the box is 3D, but membrane is 2D"),
        (CUBE, "model.method=fvm", 'Did you mean "fem"?'),
        (CUBE, "model.thickness=2", "only plane-strain and plane-stress"),
        (CUBE, "decomposition.subdomains=65", "than cells in the box. Use at most 64."),
        (CUBE, "decomposition.subdomains=[1,5,1]", "than cells along y. Use at most 4."),
        (CUBE, "mesh={file='a.msh'}", "only a box is split by axis"),
        (CUBE, "support.displacement={}", "holds nothing"),
        (CUBE, "support.displacement=0", "as in { x = 0, y = 0, z = 0 }"),
        (CUBE, r'support.on="a\nb"', r'on = "a\nb": a group'),
        (CUBE, r'solver={"a\u001b"=1}', r'solver."a\x1b": unknown key'),
        (CUBE, "load.pressure=1", "but has body_force and pressure"),
        (CUBE, "load[0]={pressure=1}", "load[0]: on is missing."),
        (CUBE, "obstacle.plane.normal=[0,0,0]", "a direction cannot be zero"),
        (CUBE, "obstacle={sphere={center=[0,0,0],radius=0}}", "radius = 0: must be greater"),
        (CUBE, "obstacle={sphere={center=[0,0,0],radius=1}}", "obstacle[0]: on is missing."),
        (CUBE, "solver.rtol=1", "must be less than 1"),
        (CUBE, "solver.steplength=2.1", "must be at most 2"),
        (CUBE, "solver.max_steps=0", "1 or more"),
        (CUBE, "solver.expansion=halfstep", 'Did you mean "half-step"?'),
        (CUBE, "solver.rtol", "--set solver.rtol: expected KEY=VALUE"),
        (CUBE, "solver.rtol.x=1", "solver.rtol is not a table"),
        (CUBE, "solver[0]=1", "solver is not a list"),
        (CUBE, "load[2].pressure=1", "load has no entry 2"),
        (CUBE, "mesh.box.cells=[1,", "not valid TOML"),
        ({**CUBE, "load": CUBE["load"] * 2}, "load.on=a", "Name one, as in load[0].on."),
        ({}, "solver.rtol=0.1", "case: mesh is missing."),
        (
            PLATE,
            "model={}",
            'Set model.physics to "plane-strain" or "plane-stress" or "axisymmetric"',
        ),
        (PLATE, "support={on=1,displacement={z=0}}", "moves only along x and y"),
        (PLATE, "obstacle.cylinder={point=[0,0],axis=[1,0],radius=1}", "lies along z"),
        (PLATE, "obstacle.cylinder={point=[0,0],axis=[1,0,1],radius=1}", "lies along z"),
        (MEMBRANE, "material.young=1", "Give its tension"),
        (MEMBRANE, "load.traction=1", "on is missing"),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_messages(case, override, expected):
    assert expected in message_of(case, override).replace(" (from --set)", "")


@pytest.mark.parametrize(
    ("expected", "data"),
    [
        ("has no settings", b""),
        ("has no settings", b"# nothing\n"),
        ("binary data", b"PK\3\4\x14\0\0\0\x08zip file"),
        ("larger than 1 MiB", b"#" * (2**20 + 1)),
        ("nested too deeply", b"a = " + b"[" * 5000),
        ("nested too deeply", b"a." * 100_000 + b"a = 1"),
        ("too many digits", b"a = " + b"1" * 5000),
        ("line 2: a = 0,3: not valid TOML", b"\r\na = 0,3\r\n"),
        ("line 2: 2: not valid TOML (Unclosed array at the end", b"a = [1,\n2\n"),
        ("decimals with a point", b"a = 0,3"),
        ("both sides of the point", b"a = [1., 2.]"),
        ("names in double quotes", b"on = xmin"),
        ("straight quotes", "on = “xmin”".encode()),
        ("/ between folders", rb'file = "C:\meshes\a.msh"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_messages_about_a_file(tmp_path, expected, data):
    path = tmp_path / "bad.toml"
    path.write_bytes(data)
    message = message_of(path)
    assert message.startswith(f"{path}: ")
    assert expected in message


def test_what_is_no_file(tmp_path):
    assert "this is a folder" in message_of(tmp_path)
    assert r"a\nb.toml: there is no such file" in message_of(tmp_path / "a\nb.toml")
    assert "cannot read the file" in message_of(tmp_path / ("a" * 5000))
    assert "no file can have this name" in message_of("a\0")
    assert "expected a file's name or a dict" in message_of(None)


def test_every_kind_of_joint_is_read():
    case = read_case(JOINTED)
    assert all([case.ties, case.bolts, case.couplings, case.equations, case.springs])


def test_a_cyclic_dict_is_refused():
    cycle = []
    cycle.append(cycle)
    assert "solver = [[[...]]]: expected a table" in message_of({**CUBE, "solver": cycle})


QUICK = settings(max_examples=200, derandomize=True, database=None, deadline=None)
WORDS = st.sampled_from(["on", "x", "file", "sphere", "radius", "force", "membrane", "load", "0"])
SCALARS = st.one_of(
    st.sampled_from([None, True, 10**400, 1j, b"a", Path(), np.eye(3), np.array("a"), np.True_]),
    st.integers(),
    st.floats(),
    st.text(max_size=4),
    WORDS,
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS | st.integers(), inner),
    max_leaves=4,
)


def slots_of(container):
    for key in list(container) if isinstance(container, dict) else range(len(container)):
        yield container, key
        if isinstance(container[key], dict | list):
            yield from slots_of(container[key])


def assert_read_or_refused(case, overrides=()):
    try:
        assert isinstance(read_case(case, overrides), Case)
    except InputError as error:
        assert str(error).isprintable()


@QUICK
@given(st.sampled_from([CUBE, PLATE, MEMBRANE, JOINTED, JOINTED]), st.integers(0, 1000), VALUES)
def test_any_changed_dict_is_read_or_refused(original, choice, value):
    content = copy.deepcopy(original)
    slots = list(slots_of(content))
    container, key = slots[choice % len(slots)]
    container[key] = value
    assert_read_or_refused(content)


@QUICK
@given(st.integers(0, len(TEXT)), st.integers(0, 20), st.binary(max_size=4))
def test_any_changed_text_is_read_or_refused(tmp_path_factory, start, length, inserted):
    path, data = tmp_path_factory.getbasetemp() / "changed.toml", TEXT.encode()
    path.write_bytes(data[:start] + inserted + data[start + length :])
    assert_read_or_refused(path)


@QUICK
@given(
    st.sampled_from(list(CUBE)), st.lists(WORDS, max_size=3), st.text("01.e[]{}=,'x\n", max_size=6)
)
def test_any_override_is_read_or_refused(section, keys, text):
    assert_read_or_refused(CUBE, [f"{'.'.join([section, *keys])}={text}"])
