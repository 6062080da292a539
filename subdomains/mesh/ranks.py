"""Dealing subdomains out to ranks."""

import numpy as np

from subdomains.arrays import Floats, Ints


def deal(centres: Floats, work: Floats, ranks: int) -> Ints:
    """The rank of each subdomain: neighbours together and the work even, by repeated cuts."""
    result = np.empty(len(work), np.int64)
    pending = [(np.arange(len(work)), 0, ranks)]
    while pending:
        members, first, count = pending.pop()
        if count == 1 or len(members) <= 1:
            result[members] = first
            continue
        longest_last = np.argsort(np.ptp(centres[members], axis=0), kind="stable")
        members = members[np.lexsort(centres[members].T[longest_last])]
        # Thirds where they come out even, so that 27 ranks get cubes.
        shares = [count // 3] * 3 if count % 3 == 0 else [count // 2, count - count // 2]
        for share in shares[:-1]:
            cut = _cut(work[members], share, count)
            pending.append((members[:cut], first, share))
            members, first, count = members[cut:], first + share, count - share
        pending.append((members, first, count))
    return result


def _cut(work: Floats, near: int, ranks: int) -> int:
    """How many go to the first ranks."""
    if len(work) <= 1:
        return len(work)
    done = np.cumsum(work)
    cut = int(np.argmin(np.abs(done[:-1] - done[-1] * near / ranks))) + 1
    if len(work) >= ranks:  # leave no rank idle
        cut = min(max(cut, near), len(work) - (ranks - near))
    return cut
