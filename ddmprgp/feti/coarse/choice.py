"""Whether the coarse space gets a second level."""

from operator import add

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.matrix import ConstraintMatrix
from ddmprgp.feti.coarse.clusters import Clusters
from ddmprgp.feti.coarse.one_level import OneLevel
from ddmprgp.feti.coarse.space import CoarseSpace, Layout, block_diagonal_matrix
from ddmprgp.feti.coarse.two_level import TwoLevel
from ddmprgp.feti.factors.fronts import Analysis
from ddmprgp.feti.local.block_schur import BlockSchur
from ddmprgp.feti.local.rigid_modes import RigidModes
from ddmprgp.feti.options import Clustering, FetiOptions
from ddmprgp.parallel.comm import Comm, closing
from ddmprgp.parallel.sparse import compacted

# Subdomains. Under the first, no factor is dear; over the second, even finding out its cost is.
_FEW, _MANY = 1000, 30_000
# The operations of a whole factor that take as long as what clusters add for one subdomain. A cube
# reaches that with 1,500 subdomains, and parts with bores and thin walls much later.
_FLOPS_A_SUBDOMAIN = 2e6
_SHARING = 2  # ranks that the factor's subtrees keep busy; its top takes the rest of the time
_MOST_CLUSTERS = 2000  # beyond, they grow instead, until each rank has one


def coarse_space(
    comm: Comm, schur: BlockSchur, B: ConstraintMatrix, options: FetiOptions
) -> CoarseSpace:
    """Collective."""
    R, tangents = schur.R, B.friction_rows.count if B.friction_rows else 1
    layout = Layout(B.contact, B.friction, tangents)
    if not _wants_clusters(comm, schur, B, options):
        with closing(block_diagonal_matrix(comm, R.rows(np.arange(R.shape[0])))) as modes:
            Gt = B.matrix.times(modes)
        return OneLevel(comm, Gt, R.numbers.repeat(R.widths), layout, options.coarse)
    first = int(comm.offsets(R.shape[0])[comm.rank])
    size = max(options.cluster_size, comm.count(len(R.numbers)) // _MOST_CLUSTERS)
    clusters = Clusters(B.gluing_rows.rows, first, R, size)
    return TwoLevel(comm, B, R, clusters, layout, options.coarse)


def _wants_clusters(
    comm: Comm, schur: BlockSchur, B: ConstraintMatrix, options: FetiOptions
) -> bool:
    if options.clusters is not Clustering.AUTO:
        return options.clusters is Clustering.ALWAYS
    total = comm.count(len(schur.R.numbers))
    # The paper's steps need the orthogonal projector, which is dear with clusters.
    if total < _FEW or not options.settled(suits_paper=True).takes_long_steps:
        return False
    if total >= _MANY:
        return True
    flops = _factor_flops(comm, B.gluing_rows.rows[:: schur.components], schur.R)
    return flops / min(comm.size, _SHARING) > _FLOPS_A_SUBDOMAIN * total / comm.size


def _factor_flops(comm: Comm, gluing: sp.csr_array, R: RigidModes) -> float:
    """Of GGᵀ, from which subdomains these rows of B join."""
    narrow, columns = compacted(gluing)
    firsts, offsets = comm.offsets(R.shape[0]), comm.offsets(len(R.numbers))
    owners = np.searchsorted(firsts, columns, "right") - 1
    with closing(comm.star(owners, columns - firsts[owners], R.shape[0])) as star:
        members = star.fetch(
            np.arange(offsets[comm.rank], offsets[comm.rank + 1]).repeat(R.heights)
        )
    entries = np.ones(narrow.nnz), members.astype(np.int32)[narrow.indices], narrow.indptr
    joins = sp.csr_array(entries, (gluing.shape[0], offsets[-1]))
    graph, modes = (
        comm.fold(sp.csr_array(joins.T @ joins), add),
        int(comm.max(R.widths.max(initial=1))),
    )
    nodes = np.arange(offsets[-1]).repeat(modes)
    return comm.broadcast(Analysis(graph, nodes).flops if comm.rank == 0 else 0.0)
