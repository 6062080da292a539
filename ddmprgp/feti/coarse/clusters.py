"""Joining a rank's subdomains into clusters that hang together firmly. Nothing is collective."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components, dijkstra

from ddmprgp.feti.factors.multifrontal import factorise
from ddmprgp.feti.local.rigid_modes import RigidModes
from ddmprgp.parallel.sparse import compacted, narrowed
from subdomains.arrays import Floats, Ints, Mask, offsets_of, ranges, sum_by
from subdomains.mesh.partition import graph_parts, has_metis

# Of the singular values of a link between two subdomains, over their size. Under the first, it is a
# hinge. The second falls with the root of a jump in stiffness, and rubber must not join two steels.
_FIRM, _STRONG = 1e-7, 0.02
_WIDEST = 3.6  # links across a cluster, over the edge of a cube of its size. It bounds sheets too
_OVERSIZE = 1.5  # METIS allows itself 30%
_BATCH = 200_000  # rows of Gᵀ that are formed at a time
_FACTORED_TOGETHER = 500  # subdomains; more take large work arrays, and fewer take many calls
_CANCELLED = 1e-14  # an entry of GGᵀ that is rounding error, as most are on bricks
_ROUNDING = 1e-11  # what a rigid motion leaves on a gluing row


class Clusters:
    """With G₀ for the *inner* rows, which glue within one cluster, and A₀ = G₀G₀ᵀ."""

    def __init__(self, gluing: sp.csr_array, first: int, R: RigidModes, size: int) -> None:
        """gluing are rows of B, where this rank's columns start at `first`.

        size is the most subdomains of a cluster, about.
        """
        members = np.arange(len(R.widths), dtype=np.int32)
        member_of = members.repeat(R.widths)  # of each amplitude
        own, rows = _own_rows(gluing, first, R.shape[0])
        is_pair = np.diff(rows.indptr) == 2
        pairs = _gram(rows[is_pair], R)
        count, cluster_of = _divided(_firm_links(pairs, member_of, R.widths), size)
        labels = cluster_of.repeat(R.heights)[rows.indices]
        lowest, highest = (
            way.reduceat(labels, rows.indptr[:-1]) for way in (np.minimum, np.maximum)
        )
        is_inner = lowest == highest
        # Most inner rows are pairs, whose part is at hand.
        self.A0 = _cleaned(
            pairs - _gram(rows[is_pair & ~is_inner], R) + _gram(rows[is_inner & ~is_pair], R)
        )
        inner, rows = own[is_inner], rows[is_inner]

        # Holding one member of each cluster still makes A₀ definite.
        anchors = np.unique(cluster_of, return_index=True)[1]
        self.count, self.widths = count, R.widths[anchors]  # the modes of each cluster
        held = ranges(offsets_of(R.widths)[anchors], self.widths)
        free = np.setdiff1d(np.arange(R.shape[1]), held)
        batch_of = (np.cumsum(np.bincount(cluster_of)) // _FACTORED_TOGETHER)[cluster_of][
            member_of[free]
        ]
        batches = (free[batch_of == batch] for batch in np.unique(batch_of))
        self._factors = [(own, factorise(self.A0[own][:, own], member_of[own])) for own in batches]
        # (amplitude, motion of a cluster), orthonormal.
        self.Z = self._motions(rows, R, held, cluster_of[member_of])

        self.is_inner: Mask = np.zeros(gluing.shape[0], bool)
        self.is_inner[inner] = True
        # Z changes no inner row, unless a user's kernels do not fit together, as if periodic.
        motion = self.Z @ np.random.default_rng(0).uniform(1, 2, self.Z.shape[1])
        self.strained = inner[np.abs(rows @ R.apply(motion)) > _ROUNDING]

    def solve(self, right: Floats) -> Floats:
        """A₀⁺ · right."""
        result = np.zeros(right.shape)
        for free, factor in self._factors:
            result[free] = factor.solve(right[free])
        return result

    def _motions(
        self, inner: sp.csr_array, R: RigidModes, held: Ints, clusters: Ints
    ) -> sp.csr_array:
        """Each rigid motion of the held member, which the others follow."""
        firsts, width = offsets_of(self.widths), self.widths.max(initial=0)
        motions = np.zeros((len(clusters), width))
        motions[held, ranges(0 * self.widths, self.widths)] = 1
        motions -= self.solve(self.A0 @ motions)
        for motion in motions.T:  # through the rows, which are far better conditioned than A₀
            motion -= self.solve(R.apply_transpose(inner.T @ (inner @ R.apply(motion.copy()))))
        order = np.argsort(clusters, kind="stable")
        ends = np.cumsum(np.bincount(clusters, minlength=self.count))
        for members, modes in zip(np.split(order, ends), self.widths, strict=False):
            motions[members, :modes] = np.linalg.qr(motions[members, :modes])[0]
        lengths = self.widths[clusters]
        values = motions[np.arange(width) < lengths[:, None]]
        entries = values, ranges(firsts[clusters], lengths), offsets_of(lengths)
        return sp.csr_array(entries, (len(motions), firsts[-1]))


def _own_rows(rows: sp.csr_array, first: int, count: int) -> tuple[Ints, sp.csr_array]:
    """Those on this rank's columns alone, and the same with its own column numbers."""
    is_foreign = (rows.indices < first) | (rows.indices >= first + count)
    own = np.flatnonzero(~np.logical_or.reduceat(is_foreign, rows.indptr[:-1]))
    chosen = rows[own]
    chosen.indices -= first
    return own, sp.csr_array((chosen.data, chosen.indices, chosen.indptr), (len(own), count))


def _gram(rows: sp.csr_array, R: RigidModes) -> sp.csr_array:
    """GGᵀ for these rows of B."""
    total = sp.csr_array((R.shape[1],) * 2)
    rows = rows[
        np.argsort(rows.indices[rows.indptr[:-1]], kind="stable")
    ]  # a batch has few entries
    for start in range(0, rows.shape[0], _BATCH):
        narrow, columns = compacted(rows[start : start + _BATCH])
        Gt = narrow @ R.rows(columns)
        total = total + sp.csr_array(Gt.T) @ Gt
    return _cleaned(total)


def _cleaned(gram: sp.csr_array) -> sp.csr_array:
    gram.data[np.abs(gram.data) < _CANCELLED] = 0
    gram.eliminate_zeros()
    return narrowed(gram)


def _firm_links(pairs: sp.csr_array, member_of: Ints, modes: Ints) -> sp.csr_array:
    """The graph of the subdomains that are joined rigidly, from GGᵀ for rows between two."""
    count, width, gram = len(modes), modes.max(initial=1), sp.coo_array(pairs)
    sizes = sum_by(member_of, gram.diagonal(), count) / width
    slots = member_of * width + ranges(0 * modes, modes)
    upper = member_of[gram.row] < member_of[gram.col]
    places = slots[gram.row[upper]], slots[gram.col[upper]]
    blocks = sp.coo_array((gram.data[upper], places), (count * width,) * 2).tobsr((width, width))
    one, other = np.arange(count).repeat(np.diff(blocks.indptr)), blocks.indices
    strengths = np.linalg.svd(blocks.data, compute_uv=False)
    strengths /= np.sqrt(sizes[one] * sizes[other])[:, None]
    kept = (strengths[:, -1] > _FIRM) & (strengths[:, 0] > _STRONG)
    links = sp.csr_array((np.ones(kept.sum()), (one[kept], other[kept])), (count, count))
    return sp.csr_array(links + links.T)


def _divided(links: sp.csr_array, size: int) -> tuple[int, Ints]:
    """Connected parts of at most about this size: how many, and the part of each member."""
    for limit in (size, _OVERSIZE * size, _OVERSIZE * size):
        count, parts = connected_components(links, directed=False)
        sizes, widths = np.bincount(parts), _widths(links, parts)
        wanted = np.ceil(np.maximum(sizes / limit, widths / (_WIDEST * size ** (1 / 3)))).astype(
            int
        )
        pieces = np.zeros(len(parts), np.int64)
        for part in np.flatnonzero(wanted > 1):
            members = np.flatnonzero(parts == part)
            # METIS leaves very small parts empty, and says so on stdout.
            divide = graph_parts if has_metis() and size >= 8 else _halved
            pieces[members] = divide(links[members][:, members], int(wanted[part]))
        kept = sp.coo_array(links)
        kept.data = 1.0 * (pieces[kept.row] == pieces[kept.col])
        kept.eliminate_zeros()
        links = sp.csr_array(kept)
    count, parts = connected_components(links, directed=False)
    return count, parts.astype(np.int32)


def _widths(links: sp.csr_array, parts: Ints) -> Floats:
    """Of each connected part, about the most links between two of its members."""
    ends, distances = np.unique(parts, return_index=True)[1], np.zeros(len(parts))
    for _ in range(2 if links.nnz else 0):
        distances = dijkstra(
            sp.csr_matrix(narrowed(links)), indices=ends, unweighted=True, min_only=True
        )
        ends = np.lexsort((distances, parts))[np.cumsum(np.bincount(parts)) - 1]
    return distances[ends]


def _halved(graph: sp.csr_array, count: int) -> Ints:
    """So many parts, each cut between two members that are far apart."""
    labels = np.zeros(graph.shape[0], np.int64)
    if count > 1:

        def distances(start: int) -> Floats:
            found = dijkstra(sp.csr_matrix(narrowed(graph)), unweighted=True, indices=start)
            return np.minimum(found, len(labels))

        near = distances(int(distances(0).argmax()))
        order = np.argsort(near - distances(int(near.argmax())), kind="stable")
        low, high = np.split(order, [len(order) * (count // 2) // count])
        labels[low] = _halved(graph[low][:, low], count // 2)
        labels[high] = count // 2 + _halved(graph[high][:, high], count - count // 2)
    return labels
