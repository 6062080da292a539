"""Whether the coarse space gets a second level."""

import numpy as np
import scipy.sparse as sp

from ddmprgp.constraints.matrix import ConstraintMatrix
from ddmprgp.feti.coarse.clusters import Clusters, count_neighbours
from ddmprgp.feti.coarse.one_level import OneLevel
from ddmprgp.feti.coarse.space import CoarseSpace, Layout, block_diagonal_matrix
from ddmprgp.feti.coarse.two_level import TwoLevel
from ddmprgp.feti.local.block_schur import BlockSchur
from ddmprgp.feti.local.rigid_modes import RigidModes
from ddmprgp.feti.options import Clustering, FetiOptions
from ddmprgp.parallel.comm import Comm, closing

# Subdomains from which a second level pays. The factor of a sheet or a plane model stays small for
# longer, and there clusters cost more steps; but no whole factor suits many ranks.
_MANY_IN_BULK, _MANY_IN_SHEETS, _MANY_RANKS = 1500, 30_000, 16
_MOST_CLUSTERS = 2000  # beyond, they grow instead, until each rank has one
_NEIGHBOURS_IN_BULK = 10  # a subdomain has 15 to 26 there, and 6 to 8 in a sheet


def coarse_space(
    comm: Comm, schur: BlockSchur, B: ConstraintMatrix, options: FetiOptions
) -> CoarseSpace:
    """Collective."""
    R, tangents = schur.R, B.friction_rows.count if B.friction_rows else 1
    layout = Layout(B.contact, B.friction, tangents)
    first = int(comm.offsets(R.shape[0])[comm.rank])
    if not _wants_clusters(comm, B.gluing_rows.rows, first, R, options):
        with closing(block_diagonal_matrix(comm, R.rows(np.arange(R.shape[0])))) as modes:
            Gt = B.matrix.times(modes)
        return OneLevel(comm, Gt, R.numbers.repeat(R.widths), layout, options.coarse)
    size = max(options.cluster_size, comm.count(len(R.numbers)) // _MOST_CLUSTERS)
    clusters = Clusters(B.gluing_rows.rows, first, R, size)
    return TwoLevel(comm, B, R, clusters, layout, options.coarse)


def _wants_clusters(
    comm: Comm, gluing: sp.csr_array, first: int, R: RigidModes, options: FetiOptions
) -> bool:
    if options.clusters is not Clustering.AUTO:
        return options.clusters is Clustering.ALWAYS
    total = comm.count(len(R.numbers))
    # The paper's steps need the orthogonal projector, which is dear with clusters.
    if total < _MANY_IN_BULK or not options.settled(suits_paper=True).takes_long_steps:
        return False
    if total >= _MANY_IN_SHEETS or comm.size >= _MANY_RANKS:
        return True
    return (
        comm.count(np.count_nonzero(count_neighbours(gluing, first, R) > _NEIGHBOURS_IN_BULK))
        > total / 4
    )
