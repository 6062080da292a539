"""Splitting every cell of a mesh into 4, 8 or 10, with new nodes that any rank names alike."""

from math import factorial, prod

import numpy as np

from subdomains.arrays import Floats, Ints, Mask, offsets_of, scrambled
from subdomains.fem.elements import Element
from subdomains.mesh.children import DIAGONALS, Pattern, pattern, tetrahedron_in
from subdomains.mesh.mesh import Block, Mesh
from subdomains.mesh.shares import Marked

_SHORTER = 1 - 1e-6  # by so much a later diagonal must win, so that rounding error decides nothing


def refined_node_count(mesh: Mesh, times: int) -> float:
    """About. It leaves out that a surface has more."""

    def nodes_a_cell(element: Element) -> float:
        corners = 1 / (3 if element.is_pyramid else prod(map(factorial, element.cell.simplices)))
        if not element.is_quadratic:
            return corners
        is_full = element.is_simplex or element.has_centre
        return corners * (2**element.dimension if is_full else 1 + element.dimension)

    own = sum(len(block.nodes) * nodes_a_cell(block.element) for block in mesh.blocks)
    return float(own * 2 ** (times * mesh.points.shape[1]))


class Split:
    """The new nodes follow the old ones. The tetrahedra within pyramids form further blocks."""

    def __init__(self, mesh: Mesh, numbers: Ints) -> None:
        """numbers are those of its nodes in the whole mesh."""
        self._coarse = mesh
        self._patterns = [pattern(block.element) for block in mesh.blocks]
        self._ways = [_ways(mesh.points, block) for block in mesh.blocks]
        keys = [_keys(numbers, *each) for each in zip(mesh.blocks, self._patterns, strict=True)]
        # Of each new node: the highest number of the corners around it, and a hash of them all.
        self.keys, new = unique_pairs(np.vstack([own.reshape(-1, 2) for own in keys]))
        ends = np.cumsum([own.size // 2 for own in keys])
        self._nodes = [  # of each block, (cell, point of its pattern)
            np.hstack([block.nodes, len(numbers) + own.reshape(own_keys.shape[:2])])
            for block, own, own_keys in zip(mesh.blocks, np.split(new, ends), keys, strict=False)
        ]
        blocks, more = [], []
        for block, own, nodes, ways in self._parts():
            children = nodes[np.arange(len(nodes))[:, None, None], own.children[ways]]
            blocks.append(Block(block.element, children.reshape(-1, block.nodes.shape[1])))
            if block.element.is_pyramid:
                tetrahedra = nodes[:, own.tetrahedra].reshape(-1, own.tetrahedra.shape[1])
                more.append(Block(tetrahedron_in(block.element), tetrahedra))
        fields = {
            name: self._carried(values[:, None])[:, 0] for name, values in mesh.fields.items()
        }
        self.mesh = Mesh(self._carried(mesh.points), (*blocks, *more), fields=fields)
        self._children = self._table_of_children()

    def cells(self, cells: Ints) -> Ints:
        children = self._children[cells]
        return np.sort(children[children >= 0])

    def inherited(self, values: Ints) -> Ints:
        """For each new cell, the value of its parent."""
        result, exists = np.empty(self.mesh.cell_count, values.dtype), self._children >= 0
        result[self._children[exists]] = values.repeat(exists.sum(1))
        return result

    def numbered(self, labels: Ints) -> Ints:
        """For each new cell, a number of its own that follows from its parent's."""
        result, exists = np.empty(self.mesh.cell_count, np.int64), self._children >= 0
        width = exists.shape[1]
        result[self._children[exists]] = (width * labels[:, None] + np.arange(width))[exists]
        return result

    def faces(self, faces: Ints) -> Ints:
        return self.marked(Marked(faces, faces[:, 0])).faces

    def marked(self, surface: Marked) -> Marked:
        parts, old = 2 ** (self.mesh.points.shape[1] - 1), surface.lattices
        faces = np.empty((len(surface.faces), parts, 2), np.int64)
        lattices = None if old is None else np.zeros((len(old), parts, *old.shape[1:]))
        for index, side, chosen, cells in self._by_side(surface.faces):
            own, ways = self._patterns[index], self._ways[index][cells]
            faces[chosen] = own.sides[side][ways]
            if lattices is not None and old is not None:
                width = own.lattices[side].shape[-1]
                lattices[chosen, :, :width] = own.lattices[side][ways] @ old[chosen, None, :width]
        faces[..., 0] = self._children[surface.faces[:, :1], faces[..., 0]]
        if lattices is not None:
            lattices = lattices.reshape(len(faces) * parts, *lattices.shape[2:])
        return Marked(faces.reshape(-1, 2), surface.regions.repeat(parts), lattices)

    def nodes_in(self, cells: Ints, faces: Ints) -> Mask:
        """Of the new mesh, those in these cells and faces of the old."""
        result = np.zeros(len(self.mesh.points), bool)
        for nodes, span in zip(self._nodes, self._coarse.block_cells(), strict=True):
            result[nodes[cells[(span.start <= cells) & (cells < span.stop)] - span.start]] = True
        for index, side, _, own in self._by_side(faces):
            result[self._nodes[index][own][:, self._patterns[index].on_side[side]]] = True
        return result

    def nodes_among(self, old: Mask) -> Mask:
        """Those in any edge, side or cell that has only these old nodes."""
        result = np.zeros(len(self.mesh.points), bool)
        for block, own, nodes, _ in self._parts():
            near = old[block.nodes].any(1)
            result[nodes[near][~(~old[block.nodes[near]] @ own.spans.T)]] = True
        return result

    def blend(self, moves: Floats, corners: int, is_free: Mask) -> None:
        """Let the free centres of linear quads (4 corners) or bricks (8) follow, as Coons does."""
        for block, own, nodes, _ in self._parts():
            uses = own.weights > 0
            counts = uses.sum(1)
            for centre in (
                np.flatnonzero(counts == corners) if not block.element.is_quadratic else ()
            ):
                within = ~(uses & ~uses[centre]).any(1)
                shares = within * (
                    0.5 * (counts == corners // 2) - 0.25 * (counts == corners // 4) * (corners > 4)
                )
                free = nodes[is_free[nodes[:, centre]] & moves.any(1)[nodes].any(1)]
                moves[free[:, centre]] = shares @ moves[free]

    def _carried(self, values: Floats) -> Floats:
        """(node, column) at the new nodes too, by the shape functions."""
        result = np.pad(values, ((0, len(self.keys)), (0, 0)))
        for block, own, nodes, _ in self._parts():
            width, old = block.nodes.shape[1], values[block.nodes]
            result[nodes[:, width:]] = old[:, :1] + own.shapes[width:] @ (old - old[:, :1])
        return result

    def _table_of_children(self) -> Ints:
        """(cell, child) in the new mesh, or −1."""
        counts = [(own.children.shape[1], len(own.tetrahedra)) for own in self._patterns]
        table, first = np.full((self._coarse.cell_count, max(map(sum, counts))), -1), 0
        spans = self._coarse.block_cells()
        alike = [(span, slice(own)) for span, (own, _) in zip(spans, counts, strict=True)]
        more = [(span, slice(own, own + n)) for span, (own, n) in zip(spans, counts, strict=True)]
        for cells, children in alike + more:
            part = table[cells, children]
            part[:] = first + np.arange(part.size).reshape(part.shape)
            first += part.size
        return table

    def _parts(self) -> list[tuple[Block, Pattern, Ints, Ints]]:
        return list(zip(self._coarse.blocks, self._patterns, self._nodes, self._ways, strict=True))

    def _by_side(self, faces: Ints) -> list[tuple[int, int, Ints, Ints]]:
        """A block, a side, which of these faces have them, and their cells within the block."""
        firsts = offsets_of([len(block.nodes) for block in self._coarse.blocks])
        blocks = np.searchsorted(firsts, faces[:, 0], "right") - 1
        found: list[tuple[int, int, Ints, Ints]] = []
        for index, side in np.unique(np.column_stack([blocks, faces[:, 1]]), axis=0).tolist():
            chosen = np.flatnonzero((blocks == index) & (faces[:, 1] == side))
            found.append((index, side, chosen, faces[chosen, 0] - firsts[index]))
        return found


def unique_pairs(pairs: Ints) -> tuple[Ints, Ints]:
    """As numpy.unique along axis 0 with its inverse, but many times faster."""
    order = np.lexsort(pairs.T[::-1])
    ordered = pairs[order]
    is_first = np.append(True, (ordered[1:] != ordered[:-1]).any(1))[: len(pairs)]
    inverse = np.empty(len(pairs), np.int64)
    inverse[order] = np.cumsum(is_first) - 1
    return ordered[is_first], inverse


def _keys(numbers: Ints, block: Block, own: Pattern) -> Ints:
    """(cell, new point, 2). Two hashes need differ only among the few points around one corner."""
    corners = numbers[block.nodes[:, : block.element.corners]]
    weights = own.weights[block.nodes.shape[1] :]
    highest = np.column_stack([corners[:, row > 0].max(1) for row in weights])
    return np.stack([highest, (scrambled(corners) @ weights.T.astype(np.uint64)).view(np.int64)], 2)


def _ways(points: Floats, block: Block) -> Ints:
    """Cutting a tetrahedron along its shortest diagonal keeps its descendants in shape."""
    if block.element.cell.simplices != (3,):
        return np.zeros(len(block.nodes), np.intp)
    ends = points[block.nodes[:, np.array(DIAGONALS)]].sum(3)
    lengths = np.linalg.norm(ends[:, :, 0] - ends[:, :, 1], axis=2)
    return np.argmin(lengths / _SHORTER ** np.arange(3), axis=1)
