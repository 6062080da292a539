"""The syntax, sets, instances and includes of .inp files, and what is refused."""

import random
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from subdomains.mesh.formats.abaqus import read_abaqus
from subdomains.mesh.formats.abaqus.limits import MAX_DEPTH
from subdomains.mesh.raw import MeshError

SHARED = Path(__file__).resolve().parents[3] / "shared/meshes"
NODES = "1, 0, 0\n2, 1, 0\n3, 2, 0\n14, 0, 1\n15, 1, 1\n16, 2, 1\n"
ELEMENTS = "5, 1, 2, 15, 14\n9, 2, 3, 16, 15\n"
STRIP = f"*NODE\n{NODES}*ELEMENT, TYPE=CPE4\n{ELEMENTS}"  # ten lines
PART = f"*Part, name=Strip\n{STRIP}*End Part\n"  # twelve
ASSEMBLY = f"""*Heading
A title, with a * in it
*Part, name=Strip
{STRIP}*Nset, nset=Left
1, 14
*Surface, name=End
9, S2
*End Part
*Part, name=Spare
*Element, type=CAX4
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=STRIP
*End Instance
*Instance, name="B, 2", part=Strip
10., 0., 0.
1., 0., 0., 1., 0., 5., 90.
*Elset, elset=Own, generate
9, 9, 1
*End Instance
*Node, nset=Reference
1, 7., 7., 0.
*Element, type=SPRINGA, elset=Spring
1, a.3, 1
*Nset, nset=Far, instance="b, 2"
3, left
*Nset, nset=Mixed
A.2, "B, 2".Left, 1
*Elset, elset=_Top_S3, internal, instance=A, generate
5, 9, 4
*Surface, type=ELEMENT, name=Top
_Top_S3, S3
"B, 2".5, S3
*Surface, type=NODE, name=Tips
A.Left, 1.
*End Assembly
*Material, name=Steel
*Elastic
1., 0.3
*Step
*Node Output
U
*Node Output
*End Step
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **others):
        for name, content in {"main.inp": text, **others}.items():
            (tmp_path / name).parent.mkdir(exist_ok=True)
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_abaqus(tmp_path / "main.inp")

    return read


def shape(raw):
    return [(b.kind, b.labels.tolist(), raw.points[b.nodes].tolist()) for b in raw.blocks]


def labels(raw):
    """Of the members of the node sets and the cell sets."""
    cells = np.concatenate([block.labels for block in raw.blocks])
    return (
        {name: raw.node_labels[rows].tolist() for name, rows in raw.node_sets.items()},
        {name: cells[rows].tolist() for name, rows in raw.cell_sets.items()},
    )


def test_gaps_in_the_numbering(read):
    first, second = ([[x, 0], [x + 1, 0], [x + 1, 1], [x, 1]] for x in (0, 1))
    assert shape(read(STRIP)) == [("quad4", [5, 9], [first, second])]


SPELLINGS = {
    "lower case": STRIP.lower(),
    "trailing commas": STRIP.replace("\n", ",\n"),
    "no last line end": STRIP.rstrip(),
    "comments and blank lines": STRIP.replace("\n", "\n** *NGEN\n \t\n******* X ***\n"),
    "indented": "  " + STRIP.replace("\n", " \n\t"),
    "continued keyword": STRIP.replace(", TYPE=CPE4", ",\n** why\n type = cpe4,\nelset=x"),
    "continued data": STRIP.replace("2, 15, ", "2,\n** half\n15, "),
    "short parameter": STRIP.replace("TYPE", "TYP"),
    "Fortran exponents": STRIP.replace("3, 2, 0", "3, 0.2D+001, 0.d0"),
    "missing coordinates": STRIP.replace("1, 0, 0", "1").replace("14, 0, 1", "14, , 1.D0, "),
    "a normal": STRIP.replace("1, 0, 0", "1, 0, 0, 0, 0, 0, 1"),
    "blanks for commas": f"*NODE\n{NODES.replace(',', '')}*ELEMENT,TYPE=CPE4\n{ELEMENTS}",
    "real labels": STRIP.replace("5, 1, 2,", "5., +1, 2.0,"),
    "elements first": f"*ELEMENT, TYPE=CPE4\n{ELEMENTS}*NODE\n{NODES}",
    "repeated nodes": f"*NODE\n{NODES}{STRIP}",
    "split cards": STRIP.replace("9, 2", "*NODE\n*ELEMENT,TYPE=CPE4\n9, 2"),
    "global axes": "*SYSTEM\n" + STRIP.replace("*NODE", "*NODE, SYSTEM=R"),
    "a title": "Exported today\n" + STRIP,
    "a part alone": PART,
    "mixed line ends": STRIP.replace("\n", "\r\n").replace("\r\n", "\r", 3),
    "UTF-16": STRIP.encode("utf-16"),
    "byte-order marks": "\ufeff" + STRIP.replace("*EL", "\ufeff*EL"),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spelling_changes_nothing(read, name):
    assert shape(read(SPELLINGS[name])) == shape(read(STRIP))


def test_sets(read):
    text = STRIP.replace("*NODE", "*NODE, NSET=All").replace("CPE4", "CPE4, ELSET=Body")
    text += """*NSET, NSET=Odd, GENERATE\n1, 99999999, 2\n*NSET, NSET=Run, GEN\n2, 14
*NSET, NSET="Fuß, links"\n1,\n*NSET, NSET=Both\nrun, "FUß, LINKS", 16
*NSET, NSET=RUN\n15, 15, 2\n*ELSET, ELSET=run\n9\n*NSET, NSET=Corners, ELSET=Run
*ELSET, ELSET=Empty\n*ELSET, ELSET=Stale\n5, 77, 78\n"""
    raw = read(text.encode("cp1252"))
    assert labels(raw) == (
        {
            "All": [1, 2, 3, 14, 15, 16],
            "Odd": [1, 3, 15],
            "Run": [2, 3, 14, 15],
            "Fuß, links": [1],
            "Both": [1, 2, 3, 14, 16],
            "Corners": [2, 3, 15, 16],
        },
        {"Body": [5, 9], "Run": [9], "Empty": [], "Stale": [5]},
    )
    (note,) = raw.notes
    assert 'set "Stale" lists element 77 and 1 more, not defined' in note


def test_free_faces_are_those_of_the_model_and_not_of_the_set(read):
    raw = read(STRIP + "*SURFACE, NAME=one\n9\n*SURFACE, NAME=all\n ,\n")
    assert raw.face_sets["one"].tolist() == [[1, 0], [1, 1], [1, 2]]
    assert len(raw.face_sets["all"]) == 6


@pytest.mark.parametrize("how", ["TYPE=SEGMENTS", "COMBINE=UNION"])
def test_other_surfaces_are_left_out_with_a_note(read, how):
    raw = read(STRIP + f"*SURFACE, NAME=Die, {how}\nSTART, 0, 0\n")
    assert not raw.face_sets
    assert 'line 11: ignored the surface "Die"' in raw.notes[0]


def test_an_assembly(read):
    raw = read(ASSEMBLY)
    places = {name: raw.points[rows, :2].tolist() for name, rows in raw.node_sets.items()}
    assert places == {
        "A.Left": [[0, 0], [0, 1]],
        "B, 2.Left": [[1, 9], [0, 9]],  # moved to x = 10, and then turned about (1, 0)
        "Reference": [[7, 7]],
        "Far": [[1, 9], [1, 11], [0, 9]],
        "Mixed": [[1, 0], [1, 9], [0, 9], [7, 7]],
        "Tips": [[0, 0], [0, 1]],
    }
    assert {name: rows.tolist() for name, rows in raw.cell_sets.items()} == {
        "A": [0, 1],
        "B, 2": [2, 3],
        "B, 2.Own": [3],
        "Own": [3],
        "Spring": [4],
        "_Top_S3": [0, 1],
    }
    assert {name: faces.tolist() for name, faces in raw.face_sets.items()} == {
        "A.End": [[1, 1]],
        "B, 2.End": [[3, 1]],
        "Top": [[0, 2], [1, 2], [2, 2]],
    }
    assert shape(raw)[2] == ("line2", [1], [[[2, 0], [7, 7]]])
    assert raw.notes == (
        "ignored parts with no instance: Spare",
        "SPRINGA (1 element) is left out, to mark groups only: it adds no stiffness and joins"
        " nothing",
    )


def test_a_turn_about_a_slanted_axis(read):
    raw = read(PART + "*Instance, name=A, part=Strip\n0,0,0\n0,0,0, 2,2,2, 120\n*End Instance\n")
    np.testing.assert_allclose(raw.points, np.insert(read(STRIP).points, 0, 0, 1), atol=1e-14)


def test_instances_with_their_own_meshes_stay_apart(read):
    instance = f"*Instance, name=%s, part=P\n{STRIP}*Nset, nset=%s\n1\n*End Instance\n"
    text = "*Part, name=P\n*End Part\n" + instance % ("A", "Tip") + instance % ("B", "Foot")
    raw = read(text + "*Nset, nset=TIP, instance=B\n3\n")
    assert not set(raw.blocks[0].nodes.flat) & set(raw.blocks[1].nodes.flat)
    assert labels(raw)[0] == {"A.Tip": [1], "B.Foot": [1], "Foot": [1], "TIP": [3]}


def test_includes(read):
    lines = NODES.splitlines(keepends=True)
    raw = read(
        f'*NODE\n{lines[0]}*INCLUDE, INPUT="Sub Folder\\a.inp"\n{lines[5]}'
        "*ELEMENT, TYPE=CPE4, INPUT=sub folder/cells\n*AMPLITUDE, INPUT=absent\n",
        **{
            "sub folder/a.inp": f"{lines[1]}*include,input=b.inp\n*include,input=c.inp",
            "sub folder/b.inp": lines[2].rstrip().encode("utf-16"),
            "c.inp": lines[3] + lines[4],
            "sub folder/cells": ELEMENTS,
        },
    )
    assert shape(raw) == shape(read(STRIP))


def nested(depth, width=1, last=STRIP):
    files = {f"{i}.inp": f"*INCLUDE, INPUT={i + 1}.inp\n" * width for i in range(1, depth)}
    return {**files, f"{depth}.inp": last}


def test_includes_nest_up_to_the_limit(read):
    assert shape(read("*INCLUDE, INPUT=1.inp", **nested(MAX_DEPTH))) == shape(read(STRIP))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (
            nested(2, last="\n*INCLUDE, INPUT=./1.inp"),
            "line 2: an include cycle: 1.inp -> 2.inp -> 1",
        ),
        (nested(MAX_DEPTH + 1), "nested more than 32 deep"),
        (nested(30, width=10), "more than 10,000 includes"),
        (nested(2, width=5000, last="*" * 10**6), "more than 4 GiB"),
        ({}, 'main.inp, line 1: there is no file "1.inp"'),
        ({"1.inp": b"\0\1\2"}, "1.inp: it is not a text file"),
        ({"1.inp": "*NODE\n\n1, x"}, '1.inp, line 3: "x" is not a number'),
        (
            {"1.inp": "*INCLUDE,INPUT=d/a", "d/a": "*INCLUDE,INPUT=b", "b": "", "d/b": ""},
            "may mean",
        ),
    ],
)
def test_bad_includes(read, files, message):
    with pytest.raises(MeshError, match=re.escape(message)):
        read("*INCLUDE, INPUT=1.inp", **files)


INSTANCE = PART + "*Instance, name=A, part=Strip\n%s*End Instance\n"
FAULTS = [
    ("", ": it has no *ELEMENT data"),
    (STRIP[:-5], "line 10: element 9 does not have the 4 nodes of a CPE4. Is the file cut short?"),
    (STRIP.replace("15, 14", "15"), "line 9: element 5 does not have the 4 nodes"),
    (STRIP.replace("15, 14", "15, 14, 3"), "line 9: element 5 does not have the 4 nodes"),
    (STRIP.replace("3, 16, 15", "3,\n**\n17, 15"), "line 12: element 9 uses node 17, which is not"),
    (STRIP.replace("9, 2", "5, 2"), "line 10: element 5 is defined twice"),
    (STRIP.replace("3, 2, 0", "1, 2, 0"), "line 4: node 1 is defined again"),
    (STRIP.replace("3, 2, 0", "3, 2,0, 0,5"), "line 4: node 3 has 4 coordinates"),
    (STRIP.replace("3, 2, 0", "3, nan, 0"), 'line 4: "nan" is not a number'),
    (STRIP.replace("3, 2, 0", "3, 1e999, 0"), 'line 4: "1e999" is larger than'),
    (STRIP.replace("3, 2, 0", "3.5, 2, 0"), 'line 4: "3.5" is not a node or element number'),
    (STRIP.replace("9, 2", "9" * 30 + ", 2"), 'line 10: "999'),
    (STRIP.replace("CPE4", "C3D7"), 'line 8: element type "C3D7" is not supported'),
    (STRIP.replace("CPE4", "CPEG4"), 'line 8: element type "CPEG4" is not supported'),
    (STRIP.replace(", TYPE=CPE4", ""), "line 8: *ELEMENT needs TYPE="),
    (STRIP.replace(", TYPE", " TYPE"), 'line 8: "*ELEMENT TYPE=CPE4" needs a comma'),
    (STRIP.replace("*NODE", "*NODE, SYSTEM=C"), 'line 1: *NODE with SYSTEM="C" is not supported'),
    (STRIP.replace("CPE4", "CPE4, OFFSET=9"), 'line 8: the parameter "OFFSET" of *ELEMENT'),
    *(
        (f"{STRIP}*{word}\n1, 2\n", f"line 11: *{word} changes the geometry")
        for word in ("SYSTEM", "NGEN", "NFILL", "ELGEN", "NCOPY", "NMAP", "ELCOPY")
    ),
    (STRIP + "*NSET, NSET=a\na\n", 'line 12: there is no node set "a"'),
    (STRIP + "*NSET, NSET=a, INSTANCE=b\n1\n", 'line 11: there is no instance "b"'),
    (STRIP + "*NSET, NSET=a, GENERATE\n1, 999999999\n", "line 12: a GENERATE range of more than"),
    (STRIP + "*NSET, NSET=a, GENERATE\n1, 3, 0\n", "line 12: GENERATE needs"),
    (STRIP + "*SURFACE, NAME=a\n5, S1\n6, S1\n", "line 13: the surface uses element 6"),
    (STRIP + "*SURFACE, NAME=a\n5, S1\n9, S5\n", 'line 13: element 9, a CPE4, has no face "S5"'),
    ("*Part, name=P\n" + STRIP, "line 1: *PART has no *END PART"),
    (PART + "*Assembly\n", "line 13: *ASSEMBLY has no *END ASSEMBLY"),
    (STRIP + "*End Part\n", "line 11: *END PART has no *PART"),
    (PART + PART, 'line 13: *PART "Strip" is defined twice'),
    (INSTANCE.replace("part=Strip", "part=Q") % "", 'line 13: there is no part "Q"'),
    (INSTANCE % "0, 0, 0\n1, 2, 3\n", "line 15: *INSTANCE takes"),
    (INSTANCE % "0, 0, 0\n1, 1, 1, 1, 1, 1, 30\n", "line 15: the two points on the axis"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults_are_named(read, text, message):
    with pytest.raises(MeshError, match=r"main\.inp(, )?" + re.escape(message)):
        read(text)


def test_what_is_not_a_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent.inp"):
        with pytest.raises(MeshError, match=re.escape(str(path))):
            read_abaqus(path)


def test_instances_and_sets_cannot_multiply_without_limit(read):
    nodes = "".join(f"{i}, 0\n" for i in range(1, 50_000))
    instances = "".join(f"*Instance, name={i}, part=P\n*End Instance\n" for i in range(2100))
    with pytest.raises(MeshError, match="more than 100,000,000 nodes and elements"):
        read(f"*Part, name=P\n*Node\n{nodes}*End Part\n{instances}")
    with pytest.raises(MeshError, match="the sets have more than"):
        read(f"*Node, nset=a\n{nodes}*Nset, nset=b\n" + "a, a, a, a\n" * 10_000)
    doubling = STRIP + "*NSET, NSET=a\n1\n" + "*NSET, NSET=a\na, a\n" * 100
    assert labels(read(doubling))[0] == {"a": [1]}


@pytest.mark.filterwarnings("error")
def test_damaged_files_give_a_mesh_or_one_line(read):
    rng, outcomes = random.Random(0), Counter()
    pieces = re.findall(rb"\w+|\W", ASSEMBLY.encode())
    odd = [b"", b"-1", b"0", b"1e100", b"1e-300", b"9" * 5000, b"\0", b"\xff", b"\x0c", b"\xc2\x85"]
    odd += [b"\n*INCLUDE, INPUT=", b", INPUT=", b", GENERATE", b"\n,\n", b"C3D27", b"MASS", b"S4"]
    for _ in range(1500):
        damaged = list(pieces)
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(damaged))
            damaged[at : at + rng.choice([0, 1, 1, 1, 9])] = [rng.choice(rng.choice([pieces, odd]))]
        try:
            raw = read(b"".join(damaged[: rng.choice([None] * 9 + [at])]))
        except MeshError as error:
            assert "main.inp" in str(error)
            assert len(str(error).splitlines()) == 1
            outcomes["refused"] += 1
        else:
            assert np.isfinite(raw.points).all()
            assert all(0 <= b.nodes.min() <= b.nodes.max() < len(raw.points) for b in raw.blocks)
            assert labels(raw)
            outcomes["read"] += 1
    assert min(outcomes["read"], outcomes["refused"]) > 100


HERTZ_SETS = "back_line top bottom contact_a contact_b back block cylinder"
HERTZ_ENTITIES = {"Line": 24, "Surface": 12, "Volume": 2}


@pytest.mark.skipif(
    not SHARED.is_dir(), reason="the third-party meshes are not beside the checkout"
)
@pytest.mark.parametrize(
    ("name", "nodes", "cells", "cell_sets", "node_sets", "face_sets"),
    [
        ("2D_CPE3_CPE4R", 121, {"tri3": 4, "quad4": 91}, "Part-1-1", "", ""),
        ("twoinstances", 352, {"hex8": 180}, "Part-1-1 Part-1-2", "", ""),
        (
            *("tet10", 607, {"tet10": 269}, "UPPER LOWER", ""),
            "LOWER_TO_UPPER LOWER_BOTTOM LOWER_SYM13 LOWER_SYM23"
            " UPPER_TOP UPPER_TO_LOWER UPPER_SYM13 UPPER_SYM23",
        ),
        (
            *("hertz", 4099, {"line2": 352, "quad4": 2896, "hex8": 2560}),
            HERTZ_SETS
            + "".join(f" {k}{i + 1}" for k, n in HERTZ_ENTITIES.items() for i in range(n)),
            *(HERTZ_SETS, ""),
        ),
    ],
    ids=lambda value: str(value)[:12],
)
def test_files_of_other_programs(name, nodes, cells, cell_sets, node_sets, face_sets):
    raw = read_abaqus(SHARED / f"{name}.inp")
    assert len(raw.points) == nodes
    assert sum((Counter({b.kind: len(b.nodes)}) for b in raw.blocks), Counter()) == cells
    found = raw.cell_sets, raw.node_sets, raw.face_sets
    for sets, names in zip(found, (cell_sets, node_sets, face_sets), strict=True):
        assert set(sets) == set(names.split())
        assert all(len(members) for members in sets.values())
