"""Small Abaqus decks, for tests to add cards to."""


def column(element_type="C3D8"):
    """Two unit cubes, one on the other, in 18 lines. Nodes 1 to 4 are the foot, 9 to 12 the top."""
    corners = [(x, y, z) for z in range(3) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    nodes = "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(corners, 1))
    cells = "1, 1, 2, 3, 4, 5, 6, 7, 8\n2, 5, 6, 7, 8, 9, 10, 11, 12\n"
    top = "*SURFACE, NAME=TOP\n2, S2\n"
    return f"*NODE\n{nodes}*ELEMENT, TYPE={element_type}\n{cells}{top}"


def square(element_type):
    nodes = "1, 0, 0\n2, 1, 0\n3, 1, 1\n4, 0, 1\n"
    return f"*NODE\n{nodes}*ELEMENT, TYPE={element_type}\n1, 1, 2, 3, 4\n"


def triangle(element_type):
    return square(element_type).replace("1, 1, 2, 3, 4", "1, 1, 2, 3")
