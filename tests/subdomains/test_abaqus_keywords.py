"""What a deck says beyond its mesh is refused, noted or harmless; and how its names are spelt."""

import pytest
from decks import column, square, triangle
from hypothesis import given, settings
from hypothesis import strategies as st

from subdomains.mesh.formats.abaqus import read_abaqus

CONSTRAINTS = [
    *(
        "TIE, CYCLIC SYMMETRY",
        "EQUATION",
        "MPC",
        "RIGID BODY",
        "COUPLING",
        "TRANSFORM",
        "KINEMATIC",
        "SPRING",
    ),
    *("DISTRIBUTING COUPLING", "EMBEDDED ELEMENT", "CYCLIC SYMMETRY MODEL", "PRE-TENSION SECTION"),
    *("CONNECTOR SECTION", "EQUATIONS", "RIGID", "CONTACT PAIR, TIED"),
    "SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=TIED",
]
HARMLESS = """*HEADING\nA title\n*PREPRINT, ECHO=NO\n*MATERIAL, NAME=M\n*ELASTIC, TYPE=ISO\n1, 0.3
*SOLID SECTION, ELSET=E, MATERIAL=M\n,\n*STEP\n*STATIC\n*RESTART, WRITE\n*NODE FILE\nU\n*EL PRINT\nS
*OUTPUT, FIELD\n*CONTACT OUTPUT\n*END STEP\n"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("deck") / "main.inp"

    def read(text):
        path.write_text(text)
        return read_abaqus(path)

    return read


@st.composite
def respelt(draw, word):
    """With blanks anywhere, and in any letter case."""
    forms = (st.sampled_from([c.lower(), c.upper(), f"{c} ", f"\t{c}"]) for c in word)
    return "".join(draw(form) for form in forms)


@pytest.mark.parametrize("keyword", CONSTRAINTS)
@settings(max_examples=5)
@given(data=st.data())
def test_a_constraint_is_refused_however_it_is_spelt(read, keyword, data):
    raw = read(f"{column()}*{data.draw(respelt(keyword))}\nA, B\n{HARMLESS}")
    assert "main.inp, line 19: *" in raw.refusal
    assert "joins or constrains nodes" in raw.refusal
    assert not raw.notes


def test_one_refusal_lists_every_kind_with_its_first_line(read, tmp_path):
    (tmp_path / "more.inp").write_text("\n*MPC\n")
    cards = f"*TIE\n*EQUATION\n*TIE\n*EQUATION\n*INCLUDE, INPUT={tmp_path / 'more.inp'}\n"
    refusal = read(column() + cards).refusal
    assert "line 19: *TIE joins" in refusal
    assert "so do *EQUATION (line 20), *MPC (more.inp, line 2)." in refusal


def test_only_the_constraints_of_parts_in_use_count(read):
    parts = f"*PART, NAME=Free\n{column()}*END PART\n*PART, NAME=Tied\n{column()}*MPC\n*END PART\n"
    instance = "*INSTANCE, NAME=A, PART=%s\n%s*END INSTANCE\n"
    assert read(parts + instance % ("Free", "")).refusal is None
    assert "*MPC" in read(parts + instance % ("Tied", "")).refusal
    assert "*TIE" in read(parts + instance % ("Free", "*TIE\n")).refusal


def test_harmless_keywords_get_no_note(read):
    raw = read(column() + HARMLESS)
    assert (raw.notes, raw.refusal) == ((), None)


@pytest.mark.parametrize(
    ("cards", "topics"),
    [
        ("*CONTACT PAIR\n*FRICTION\n*DLOAD\n*CLOAD\n*BOUNDARY\n", "supports, loads and contacts"),
        ("*SOLID SECTION\n2.5\n", "sections"),
        ("*ELASTIC, TYPE=ORTHO\n", "material laws"),
    ],
)
def test_what_the_case_replaces_gets_one_note(read, cards, topics):
    raw = read(column() + HARMLESS + cards)
    assert raw.notes == (f"the deck's own {topics} are not read: only the case file's count",)
    assert raw.refusal is None


def test_an_unknown_keyword_is_not_taken_for_harmless(read):
    (note,) = read(column() + "*WELD\n*WELD\n").notes
    assert note.endswith("which may matter: *WELD (main.inp, line 19)")


@pytest.mark.parametrize(
    ("deck", "words"),
    [
        (triangle("CPE3H"), "CPE3H (1 element) is solved as a plain, fully integrated tri3"),
        (column("C3D8T"), "without temperatures"),
        (column("DC3D8"), "not as a heat-transfer element"),
        (square("S4R"), "S4R (1 element) is a shell"),
        (square("R3D4"), "not as a rigid face"),
        (column() + "*ELEMENT, TYPE=S4\n3, 9, 10, 11, 12\n", "S4 (1 element) is left out"),
        (column() + "*ELEMENT, TYPE=B31\n3, 1, 12\n", "B31 (1 element) is left out"),
    ],
    ids=lambda value: value[-12:],
)
def test_other_mechanics_get_a_note(read, deck, words):
    (note,) = read(deck).notes
    assert words in note


def test_each_type_has_a_note_of_its_own(read):
    notes = read(column("C3D8T").replace("2, 5, 6", "*ELEMENT, TYPE=C3D8P\n2, 5, 6")).notes
    assert [note.split()[0] for note in notes] == ["C3D8T", "C3D8P"]


@settings(max_examples=40)
@given(data=st.data())
def test_blanks_and_case_count_in_no_name(read, data):
    def spelt(word):
        return data.draw(respelt(word))

    raw = read(
        f"*PART, NAME={spelt('Post')}\n{column(spelt('C3D8'))}*NSET, NSET={spelt('Foot')}\n1\n"
        f"*NSET, NSET={spelt('Foot')}\n2\n*ELSET, ELSET={spelt('Low')}\n1\n*END PART\n"
        f"*INSTANCE, NAME={spelt('Left')}, PART={spelt('Post')}\n*END INSTANCE\n"
        f"*NSET, NSET=Held\n{spelt('Left.Foot')}, {spelt('Left')}.3\n"
        f"*NSET, NSET=Held, INSTANCE={spelt('Left')}\n4\n"
        f"*SURFACE, NAME=Sole, TYPE={spelt('ELEMENT')}\n{spelt('Left.Low')}, {spelt('S1')}\n"
    )
    assert raw.node_labels[raw.node_sets["Held"]].tolist() == [1, 2, 3, 4]
    assert raw.face_sets["Sole"][:, 0].tolist() == [0]
    assert not raw.notes
