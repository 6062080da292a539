"""Hands out a large mesh, and then one large array. Prints the cells and the bytes that arrived."""

import numpy as np

from ddmprgp.parallel.world import world
from subdomains.mesh.box import Box, torn_box
from subdomains.mesh.shares import Dealer
from subdomains.mesh.tiling import Grid

comm, dealer = world(), None
if comm.rank == 0:
    box = Box((1, 1, 1), (320, 320, 320), "hex8")
    torn = torn_box(box, Grid.whole(box, (8, 8, 8)).bricks())
    labels = torn.cell_subdomains()
    dealer = Dealer(torn.mesh, {}, labels, labels * comm.size // 8**3, comm.size)
share = comm.hand_out(dealer.share if dealer else None)
(block,) = share.mesh.blocks
sides = np.ptp(share.mesh.points[block.nodes[::1000]], axis=1)
np.testing.assert_allclose(sides, 1 / 320)
cells = comm.count(len(block.nodes))
sent = comm.count((block.nodes.nbytes + share.mesh.points.nbytes) * (comm.rank > 0))
share = block = dealer = torn = None

array = comm.hand_out(
    (lambda rank: np.arange(2**28 + 1 if rank == 1 else 1)) if comm.rank == 0 else None
)
assert array[-1] == len(array) - 1
longest = int(comm.max(array.nbytes))
if comm.rank == 0:
    print(cells, sent, longest)
