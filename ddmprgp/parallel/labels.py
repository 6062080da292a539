"""Connected sets that reach over several ranks."""

import numpy as np

from ddmprgp.parallel.comm import Comm
from ddmprgp.parallel.directory import Directory, Homes
from subdomains.arrays import Ints, linked_sets


def joined_labels(comm: Comm, keys: Ints, labels: Ints, homes: Homes, asked: Ints) -> Ints:
    """Collective. For each label asked for, the least that it is joined to by sharing keys.

    Each rank labels its own connected pieces first, so that few labels meet.
    """
    least = Directory(comm, keys, labels, homes).total(keys, np.minimum)
    own = np.unique(np.column_stack([labels, least])[labels != least], axis=0)
    pairs = comm.fold(own, lambda *both: np.unique(np.vstack(both), axis=0))
    names = np.union1d(pairs, asked)
    sets = linked_sets(len(names), *np.searchsorted(names, pairs.T))
    return names[np.unique(sets, return_index=True)[1]][sets[np.searchsorted(names, asked)]]
