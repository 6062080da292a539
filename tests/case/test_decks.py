"""Reading a whole deck."""

import re

import numpy as np
import pytest
from deck_models import EXACT, WITH_CONTACT, beam, pair, stack, step
from hypothesis import given, settings
from hypothesis import strategies as st

from ddmprgp.case.read import read_case
from ddmprgp.case.schema import factor_at
from ddmprgp.errors import InputError

DECKS = list((EXACT | WITH_CONTACT).values())
BEAM = beam("C3D8", (1, 1, 2))


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("decks") / "job.inp"

    def read(text, *overrides):
        path.write_text(text, encoding="utf-8")
        return read_case(path, overrides)

    return read


def line_of(text, start):
    return text[: text.index(start)].count("\n") + 1


def test_one_refusal_lists_all_that_a_deck_needs(read):
    lacking = {
        "*PLASTIC": "*PLASTIC\n200, 0\n",
        "the element type U1": "*ELEMENT, TYPE=U1\n99, 1, 2\n",
        "*STEP with PERTURBATION": "*STEP, PERTURBATION\n",
        "*FREQUENCY": "*FREQUENCY\n4\n",
        "*CLOAD with USER": "*CLOAD, USER\n1, 1\n",
        "*DLOAD of the kind NEWTON": "*DLOAD\nA, NEWTON\n",
    }
    text = BEAM + "".join(lacking.values()) + "*END STEP\n"
    with pytest.raises(InputError) as caught:
        read(text)
    for what, cards in lacking.items():
        line = line_of(text, cards) + ("NEWTON" in what)
        assert re.search(
            rf"line {line}: {re.escape(what)}|{re.escape(what)} \(line {line}\)", str(caught.value)
        )


@pytest.mark.parametrize(
    ("text", "at", "cause"),
    [
        (BEAM + step("*CLOAD\nNOWHERE, 1, 1"), "NOWHERE", "there is no node set"),
        (BEAM + step("*CLOAD\n777, 1, 1"), "777", "there is no node 777"),
        (BEAM + step("*CLOAD\n12, 5, 1"), "12, 5, 1", "nothing takes this load"),
        (BEAM + step("*CLOAD\n12, 1, one"), "12, 1, one", "is not a number"),
        (BEAM + step("*CLOAD, AMPLITUDE=X\n1, 1, 1"), "*CLOAD", r"no \*AMPLITUDE"),
        (BEAM + step("*BOUNDARY\n12, 3, 1"), "12, 3, 1", "less than the first"),
        (BEAM + "*CLOAD\n1, 1, 1\n" + step(""), "*CLOAD", r"outside any \*STEP"),
        (BEAM + "*STEP\n*STATIC\n", "*STEP", "cut short"),
        (BEAM + "*EQUATION\n003\n1, 1, 1., 2, 1, 1.\n" + step(""), "003", "needs 3 terms"),
        (BEAM.replace("ELSET=A, MAT", "ELSET=1, MAT") + step(""), "*ELEMENT", "element 2 has no"),
        (BEAM.replace("0.3", "0.5") + step(""), "*ELASTIC", "less than 0.5"),
        (
            BEAM + "*PRE-TENSION SECTION, SURFACE=A_ZMAX, NODE=1\n" + step(""),
            "*PRE",
            "between cells",
        ),
        (stack() + pair().replace("INTERACTION=I", "INTERACTION=J") + step(""), "*CONTACT", '"J"'),
        (BEAM + "*MATERIAL, NAME=steel\n" + step(""), "*MATERIAL, NAME=s", "is the name of"),
        (BEAM + step("") + step("*EQUATION\n1\n12, 1, 1."), "*EQUATION", "inside a step"),
        (stack(0.2) + "*TIE, NAME=T\nB_ZMIN, A_ZMAX\n" + step(""), "B_ZMIN, A", "ties nothing"),
    ],
    ids=range(16),
)
def test_a_fault_is_named_with_its_line(read, text, at, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert re.search(rf"job.inp, line {line_of(text, at)}\b", str(caught.value))


def test_a_mesh_alone_is_no_case(read):
    with pytest.raises(InputError, match="name it in a case file"):
        read(BEAM)


def test_names_may_be_defined_further_down_and_spelt_otherwise(read):
    text = "*Boundary\nfar End, 1\n" + BEAM + "*NSET, NSET=FAREND\n12\n"
    assert [own.on for own in read(text + step("")).supports] == ["FAREND", "A_ZMIN"]


WORDS = st.sampled_from(
    ["", "0", "-1", "1", "4", "7", "9001", "1e100", "1e-300", ".5", "A", "NA", "A_ZMAX", "A_MID",
     "é\0", '"', "P3", "GRAV", "OP=NEW", "FIXED", "TYPE=C", "NAME=",
     "*STEP", "*END STEP", "\n", "\n*"]
)  # fmt: skip


@settings(max_examples=400)
@given(st.sampled_from(DECKS), st.randoms(use_true_random=False), WORDS)
def test_any_changed_deck_is_read_or_refused(read, text, random, word):
    start = text.index("*MATERIAL")
    pieces = re.split(r"([,\n=])", text[start:])
    pieces[random.randrange(len(pieces))] = word
    try:
        assert read(text[:start] + "".join(pieces)).deck.stages
    except InputError as error:
        assert str(error).isprintable()
        assert "job.inp" in str(error)


LINES = st.lists(st.tuples(st.integers(1, 3), st.integers(1, 2), st.integers(-3, 3)), max_size=4)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.booleans(), LINES), min_size=1, max_size=4))
def test_loads_add_up_within_a_step_and_replace_those_of_earlier_ones(read, steps):
    text, now, expected = BEAM, {}, []
    for is_new, lines in steps:
        cards = "".join(f"\n{node}, {axis}, {value}" for node, axis, value in lines)
        text += step(f"*CLOAD{', OP=NEW' * is_new}{cards}")
        now = {} if is_new else now
        now |= {line[:2]: sum(own[2] for own in lines if own[:2] == line[:2]) for line in lines}
        expected.append(dict(now))
    loads = read(text).loads
    for time, wanted in enumerate(expected, 1):
        forces = np.zeros((3, 3))
        for load in loads:
            np.add.at(
                forces,
                load.table.data.nodes,
                factor_at(load.factors, time) * load.table.data.forces,
            )
        found = {(i + 1, j + 1): forces[i, j] for i, j in zip(*np.nonzero(forces), strict=True)}
        assert found == {key: value for key, value in wanted.items() if value}
