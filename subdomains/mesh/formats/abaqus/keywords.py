"""What it means to leave out each keyword that does not define the mesh."""

from subdomains.mesh.formats.abaqus.cards import Card
from subdomains.mesh.names import deck_key


def _keywords(titles: str) -> tuple[str, ...]:
    return tuple("".join(title.split()) for title in titles.split(","))


# Without one of these, parts would fall apart or be held along other axes.
_CONSTRAINTS = _keywords(
    """TIE, EQUATION, MPC, RIGID BODY, COUPLING, KINEMATIC, DISTRIBUTING, KINEMATIC COUPLING,
    DISTRIBUTING COUPLING, SHELL TO SOLID COUPLING, TRANSFORM, EMBEDDED ELEMENT,
    CYCLIC SYMMETRY MODEL, PERIODIC MEDIA, PRE-TENSION SECTION, SUBMODEL, FASTENER, BOND,
    COHESIVE BEHAVIOR, CONNECTOR SECTION, SPRING, GAP, JOINT, FOUNDATION, DISPLAY BODY,
    MATRIX ASSEMBLE"""
)
# The case file has to give every cell its material, so a plain one cannot be forgotten.
_HARMLESS = _keywords(
    """HEADING, PREPRINT, RESTART, MONITOR, PRINT, OUTPUT, FILE FORMAT, TIME POINTS, CONTROLS,
    SOLVER CONTROLS, SECTION CONTROLS, CONTACT CONTROLS, HOURGLASS STIFFNESS, PARAMETER,
    PHYSICAL CONSTANTS, AMPLITUDE, STEP, STATIC, NO ANALYSIS, END STEP, MATERIAL, ELASTIC, DENSITY,
    EXPANSION, CONDUCTIVITY, SPECIFIC HEAT, DAMPING, ORIENTATION, SOLID SECTION, NORMAL,
    INTEGRATED OUTPUT SECTION"""
)
_OUTPUT_ENDINGS = ("PRINT", "FILE", "OUTPUT")
# What the case file says in the deck's place.
_TOPICS = {
    "supports": _keywords("BOUNDARY, INERTIA RELIEF"),
    "loads": _keywords(
        """CLOAD, DLOAD, DSLOAD, TEMPERATURE, INITIAL CONDITIONS, INITIAL STRAIN INCREASE, FIELD,
        CFLUX, DFLUX, DSFLUX, FILM, SFILM, RADIATE, SRADIATE, LOAD CASE, END LOAD CASE"""
    ),
    "contacts": _keywords(
        """CONTACT, CONTACT PAIR, CONTACT INCLUSIONS, CONTACT EXCLUSIONS, CONTACT INTERFERENCE,
        CONTACT PROPERTY ASSIGNMENT, CONTACT INITIALIZATION DATA, CONTACT DAMPING, CLEARANCE,
        CONTACT INITIALIZATION ASSIGNMENT, CONTACT FORMULATION, SURFACE INTERACTION, FRICTION,
        SURFACE BEHAVIOR, SURFACE PROPERTY ASSIGNMENT, SURFACE SMOOTHING, CHANGE FRICTION,
        CHANGE SURFACE BEHAVIOR, CHANGE CONTACT TYPE, GAP CONDUCTANCE, GAP HEAT GENERATION,
        GAP RADIATION"""
    ),
    "material laws": _keywords(
        """PLASTIC, DEFORMATION PLASTICITY, CYCLIC HARDENING, CREEP, HYPERELASTIC, HYPERFOAM,
        VISCOELASTIC, MOHR COULOMB, MOHR COULOMB HARDENING, USER MATERIAL, DEPVAR,
        CHANGE MATERIAL, CHANGE PLASTIC"""
    ),
    "sections": _keywords(
        """SHELL SECTION, SHELL GENERAL SECTION, MEMBRANE SECTION, SURFACE SECTION, BEAM SECTION,
        BEAM GENERAL SECTION, TRANSVERSE SHEAR STIFFNESS, NODAL THICKNESS, MASS, ROTARY INERTIA,
        DASHPOT, CHANGE SOLID SECTION"""
    ),
    "steps": _keywords(
        """FREQUENCY, COMPLEX FREQUENCY, BUCKLE, DYNAMIC, MODAL DYNAMIC, STEADY STATE DYNAMICS,
        MODAL DAMPING, VISCO, HEAT TRANSFER, COUPLED TEMPERATURE-DISPLACEMENT,
        UNCOUPLED TEMPERATURE-DISPLACEMENT, MODEL CHANGE"""
    ),
}
_TOPIC_OF = {keyword: topic for topic, keywords in _TOPICS.items() for keyword in keywords}
_SHORTEST_ABBREVIATION = 3  # fewer letters would match unrelated keywords


def constraint_refusal(cards: list[Card]) -> str | None:
    """One message for all the cards that join or constrain nodes, with the first of each kind."""
    firsts: dict[str, Card] = {}
    for card in filter(_is_constraint, cards):
        firsts.setdefault(card.keyword, card)
    if not firsts:
        return None
    first, *others = firsts.values()
    also = ", ".join(f"{_title(card)} ({_line(card, first)})" for card in others)
    cause = f"{_title(first)} joins or constrains nodes, which is not read from a mesh"
    cause += f"; so {'do' if others[1:] else 'does'} {also}." if others else "."
    mend = (
        "Solve the deck itself, with no case file. Or give the case file joints to the same effect,"
        " and delete every such card."
    )
    return str(first.place.error(f"{cause} {mend}"))


def unread_notes(cards: list[Card]) -> list[str]:
    """One note for what the case file replaces, and one for keywords of unknown effect."""
    found = {_topic(card) for card in cards if not _is_constraint(card)}
    notes = []
    topics = [topic for topic in _TOPICS if topic in found]
    if topics:
        *most, last = topics
        listing = f"{', '.join(most)} and {last}" if most else last
        notes.append(f"the deck's own {listing} are not read: only the case file's count")
    unknown: dict[str, str] = {}
    for card in cards:
        if not _is_known(card.keyword) and not _is_constraint(card):
            unknown.setdefault(card.keyword, f"{_title(card)} ({_line(card)})")
    if unknown:
        notes.append(f"ignored unknown keywords, which may matter: {', '.join(unknown.values())}")
    return notes


def _is_known(keyword: str) -> bool:
    return keyword in _HARMLESS or keyword in _TOPIC_OF or keyword.endswith(_OUTPUT_ENDINGS)


def _is_constraint(card: Card) -> bool:
    if _is_known(card.keyword):
        return _is_tied_contact(card)
    # CalculiX reads only a keyword's start, as in *EQUATIONS, and Abaqus lets it be cut short.
    may_be_short = len(card.keyword) >= _SHORTEST_ABBREVIATION
    return card.keyword.startswith(_CONSTRAINTS) or (
        may_be_short and any(full.startswith(card.keyword) for full in _CONSTRAINTS)
    )


def _is_tied_contact(card: Card) -> bool:
    if card.keyword == "SURFACEBEHAVIOR":
        return any(deck_key(value) == "tied" for value in card.parameters.values())
    return card.keyword == "CONTACTPAIR" and "TIED" in card.parameters


def _topic(card: Card) -> str | None:
    if card.keyword == "SOLIDSECTION" and card.text().strip(", \t\n"):  # a thickness or an area
        return "sections"
    if card.keyword == "ELASTIC":
        is_isotropic = deck_key(card.parameters.get("TYPE", "iso")).startswith("iso")
        return None if is_isotropic else "material laws"
    return _TOPIC_OF.get(card.keyword)


def _title(card: Card) -> str:
    return f"{card.title} with TIED" if _is_tied_contact(card) else card.title[:40]


def _line(card: Card, beside: Card | None = None) -> str:
    if beside and beside.place.path == card.place.path:
        return f"line {card.place.line}"
    return f"{card.place.path.name}, line {card.place.line}"
