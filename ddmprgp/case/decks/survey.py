"""The keywords and parameters that are honoured or harmless. All else is refused, in one list."""

from dataclasses import replace

from subdomains.mesh.formats.abaqus.cards import Card, Place
from subdomains.mesh.raw import MeshError

_TIMED = "OP=NEW|MOD, AMPLITUDE, TIME DELAY"
# For each keyword its parameters, with the starts of the values that they may have.
_READ = {
    "HEADING": "",
    "MATERIAL": "NAME",
    "ELASTIC": "TYPE=ISO|ORTHO|ENGINEERING|ANISO",
    "DENSITY": "",
    "EXPANSION": "TYPE=ISO|ORTHO|ANISO, ZERO",
    "SOLID SECTION": "ELSET, MATERIAL, ORIENTATION, CONTROLS, OFFSET",
    "ORIENTATION": "NAME, SYSTEM=R|C, DEFINITION=COORDINATES",
    "TRANSFORM": "NSET, TYPE=R|C",
    "AMPLITUDE": "NAME, TIME=TOTAL|STEP, DEFINITION=TABULAR, VALUE=RELATIVE, SHIFTX, SHIFTY",
    "TIME POINTS": "NAME, TIME=TOTAL|STEP, GENERATE",
    "INITIAL CONDITIONS": "TYPE=TEMPERATURE|VELOCITY",
    "STEP": "NAME, NLGEOM, INC, INCF, AMPLITUDE=RAMP|STEP, UNSYMM, EXTRAPOLATION, CONVERT SDI",
    "STATIC": "SOLVER, DIRECT",
    "END STEP": "",
    "BOUNDARY": f"{_TIMED}, FIXED, TYPE=DISPLACEMENT",
    "CLOAD": _TIMED,
    "DLOAD": _TIMED,
    "DSLOAD": f"{_TIMED}, FOLLOWER=NO, CONSTANT RESULTANT",
    "TEMPERATURE": _TIMED,
    "CONTACT PAIR": "INTERACTION, TYPE=NODE|SURFACE|MORTAR|LINMORTAR|PGLINMORTAR, SMALL SLIDING,"
    " ADJUST, TIED",
    "SURFACE INTERACTION": "NAME",
    "SURFACE BEHAVIOR": "PRESSURE-OVERCLOSURE=HARD|LINEAR|TIED|EXPONENTIAL|TABULAR, PENALTY,"
    " AUGMENTED LAGRANGE, DIRECT",
    "FRICTION": "SLIP TOLERANCE, ELASTIC SLIP, LAGRANGE",
    "CHANGE FRICTION": "INTERACTION",
    "CHANGE SURFACE BEHAVIOR": "INTERACTION",
    "CLEARANCE": "MASTER, SLAVE, MAIN, SECONDARY, VALUE",
    "MODEL CHANGE": "TYPE=CONTACTPAIR, ADD, REMOVE",
    "TIE": "NAME, POSITION TOLERANCE, ADJUST=YES|NO, TYPE, NO ROTATION, NO THICKNESS,"
    " CYCLIC SYMMETRY",
    "CYCLIC SYMMETRY MODEL": "N, TIE, NGRAPH, ELSET, CHECK",
    "EQUATION": "",
    "MPC": "",
    "RIGID BODY": "NSET, ELSET, PIN NSET, TIE NSET, REF NODE, ROT NODE",
    "COUPLING": "REF NODE, SURFACE, CONSTRAINT NAME, ORIENTATION",
    "KINEMATIC": "",
    "DISTRIBUTING": "WEIGHTING METHOD=UNIFORM, COUPLING=CONTINUUM",
    "DISTRIBUTING COUPLING": "ELSET",
    "SPRING": "ELSET, ORIENTATION",
    "PRE-TENSION SECTION": "SURFACE, NODE",
}
# With any parameters, these change no static, elastic displacement.
_HARMLESS = """PREPRINT, MONITOR, PRINT, FILE FORMAT, CONTROLS, SOLVER CONTROLS, SECTION CONTROLS,
    PHYSICAL CONSTANTS, CONDUCTIVITY, SPECIFIC HEAT, DAMPING, CONTACT DAMPING, GAP CONDUCTANCE,
    GAP HEAT GENERATION, GAP RADIATION, ELECTRICAL CONDUCTIVITY, MAGNETIC PERMEABILITY,
    INTEGRATED OUTPUT SECTION, OUTPUT, NODE OUTPUT, ELEMENT OUTPUT, CONTACT OUTPUT, ENERGY OUTPUT,
    INTEGRATED OUTPUT, NODE FILE, EL FILE, CONTACT FILE, ENERGY FILE, NODE PRINT, EL PRINT,
    CONTACT PRINT, SECTION PRINT, ENERGY PRINT, FACE PRINT"""
_MOST_LISTED = 30


def squeezed(text: str) -> str:
    """Neither blanks nor letter case count."""
    return "".join(text.split()).upper()


def _parameters(text: str) -> dict[str, tuple[str, ...]]:
    parts = (squeezed(part).partition("=") for part in text.split(",") if part)
    return {name: tuple(values.split("|")) for name, _, values in parts}


_PARAMETERS = {squeezed(keyword): _parameters(text) for keyword, text in _READ.items()}
_PARAMETERS["RESTART"] = _parameters("WRITE, FREQUENCY, OVERLAY, NUMBER INTERVAL, TIME MARKS")
_IGNORED = {squeezed(keyword) for keyword in _HARMLESS.split(",")}


class Lacks:
    """What a deck would need, with the first line that needs each."""

    def __init__(self) -> None:
        self._places: dict[str, Place] = {}

    def __bool__(self) -> bool:
        return bool(self._places)

    def add(self, place: Place, what: str) -> None:
        self._places.setdefault(what, place)

    def error(self) -> MeshError:
        (what, first), *others = sorted(self._places.items(), key=lambda item: item[1])
        parts = [
            f"{other} ({f'line {place.line}' if place.path == first.path else place})"
            for other, place in others[:_MOST_LISTED]
        ]
        parts += [f"{len(others) - _MOST_LISTED} more"] * (len(others) > _MOST_LISTED)
        also = f"; nor is {'; nor '.join(parts)}" if parts else ""
        scope = "ddmprgp solves static, linear elastic solids with small displacements"
        return first.error(f"{what} is not supported{also}. {scope}.")


def surveyed(card: Card, lacks: Lacks) -> Card | None:
    """With its keyword and parameters spelt in full. None if it cannot be read."""
    if card.keyword in _IGNORED:
        return card
    keyword = card.keyword if card.keyword in _PARAMETERS else card.keyword.removesuffix("S")
    if keyword not in _PARAMETERS:
        lacks.add(card.place, card.title[:40])
        return None
    known, parameters = _PARAMETERS[keyword], {}
    for name, value in card.parameters.items():
        meant = [name] if name in known else [full for full in known if full.startswith(name)]
        if len(meant) != 1:
            lacks.add(card.place, f"{card.title} with {name[:40]}")
        elif not squeezed(value).startswith(known[meant[0]]):
            lacks.add(card.place, f"{card.title} with {name}={value[:40]}")
        else:
            parameters[meant[0]] = value
    is_whole = len(parameters) == len(card.parameters) or keyword == "STEP"
    return replace(card, keyword=keyword, parameters=parameters) if is_whole else None
