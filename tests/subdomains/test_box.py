import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from subdomains.mesh.box import Box, torn_box
from subdomains.mesh.ranks import deal
from subdomains.mesh.tiling import Grid, own_bricks, tiling_of
from subdomains.mesh.torn import families


@given(cells=st.lists(st.integers(1, 7), min_size=2, max_size=3), share=st.floats(0, 1))
def test_any_count_of_bricks_tiles_the_box(cells, share):
    count = max(1, round(share * np.prod(cells)))
    tiling = tiling_of(Box((1, 3, 2)[: len(cells)], tuple(cells), ""), count)
    bricks = tiling.bricks()
    assert tiling.shapes() == set(map(tuple, bricks.counts.tolist()))
    covered = np.zeros(cells, int)
    for start, size in zip(bricks.starts, bricks.counts, strict=True):
        covered[tuple(map(slice, start, start + size))] += 1
    assert len(bricks.starts) == count
    assert (bricks.counts > 0).all()
    assert (covered == 1).all()


def test_only_translates_of_the_same_material_are_one_family():
    box = Box((0.7, 0.3, 0.1), (7, 6, 2), "hex8")
    torn = torn_box(box, Grid.whole(box, (3, 3, 1)).bricks())
    materials = np.zeros(torn.mesh.cell_count, int)
    assert sorted(len(f.members) for f in families(torn, materials)) == [3, 6]
    materials[0] = 1
    torn.mesh.points[-1, 0] += 1e-9
    assert sorted(len(f.members) for f in families(torn, materials)) == [1, 1, 2, 5]


def test_ranks_get_compact_blocks_of_even_work():
    box = Box((1, 1, 1), (8, 8, 8), "hex8")
    centres = Grid.whole(box, (8, 8, 8)).bricks().centres(box)
    ranks = deal(centres, np.ones(512), 8)
    assert all(np.ptp(centres[ranks == rank], axis=0).max() == 3 / 8 for rank in range(8))
    work = np.random.default_rng(0).uniform(1, 10, 512)
    shares = np.bincount(deal(centres, work, 7), work)
    assert shares.max() < 1.03 * shares.mean()


@pytest.mark.parametrize(("count", "ranks"), [(20**3, 100), (2003, 70), (5, 40)])
def test_each_rank_finds_its_bricks_without_listing_all(monkeypatch, count, ranks):
    box, listed = Box((1, 1, 1), (40, 40, 40), "hex8"), []
    tiling = tiling_of(box, count)
    monkeypatch.setattr("subdomains.mesh.tiling.deal", lambda *a: listed.append(a[1]) or deal(*a))
    shares = [own_bricks(box, tiling, rank, ranks) for rank in range(ranks)]
    numbers = np.concatenate([share.numbers for share in shares])
    starts = np.vstack([share.starts for share in shares])
    np.testing.assert_array_equal(starts[np.argsort(numbers)], tiling.bricks().starts)
    assert max(len(share.numbers) for share in shares) <= 1.15 * count / ranks + 1
    assert max(map(len, listed)) <= 33 * count / ranks + 1
