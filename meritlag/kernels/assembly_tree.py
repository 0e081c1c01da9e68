"""The symbolic half of a multifrontal factorisation: which columns share a dense front.

Liu, "The multifrontal method for sparse matrix solution: theory and practice".
"""

from typing import Any

import cython
from cython.cimports.libc.limits import INT_MAX
from cython.cimports.meritlag.kernels.buffers import (
    checked_indices,
    integers,
    length,
    new_integers,
    taken,
)

# A child joins its parent if its zeros cost fewer operations than passing its block on, which
# takes this many for each front and for each entry of the block's square.
FRONT_COST = cython.declare(cython.double, 60)
ENTRY_COST = cython.declare(cython.double, 2)
# Zeros cost nothing in a sparse front. This many of its 64 rows leave room for delayed columns.
SMALL = cython.declare(cython.int, 48)


class AssemblyTree:
    """Fronts, children first. A front's rows are its own pivots, then its border."""

    order: Any
    """The matrix's index at each position."""
    first: Any
    """The position of each front's first pivot, and last the size."""
    parent: Any
    """−1 for a root."""
    border_start: Any
    border: Any
    """The matrix's indices, in the order of their positions."""
    relative: Any
    """Each border row's place in the parent."""
    entry_start: Any
    """Where each front's entries start in the next three."""
    source: Any
    place: Any
    column: Any
    """Each entry's number as given, and its row and its column in the front."""

    def __init__(self, rows: Any, columns: Any, order: Any):
        """Analyse the entries off the diagonal, from either triangle, for this order of pivots."""
        size = len(order)
        rows, columns = checked_indices(rows, size), checked_indices(columns, size)
        position = _inverse(checked_indices(order, size))
        if len(rows) != len(columns):
            raise ValueError("Expected a column for each row.")
        parent, heights = _elimination_tree(rows, columns, position)
        _chain_siblings(parent, heights)
        moved, self.first, self.parent, borders = _fronts(parent, heights)
        position = taken(moved, position)
        self.order = _inverse(position)
        self.border_start = _starts(borders)
        _place_rows(self, rows, columns, position)


@cython.cfunc
def _filled(size: cython.Py_ssize_t, value: cython.int) -> Any:
    array = new_integers(size)
    entries = integers(array, size)
    for k in range(size):
        entries[k] = value
    return array


@cython.cfunc
def _inverse(permutation: Any) -> Any:
    inverse = _filled(length(permutation), -1)
    given, place = integers(permutation, 0), integers(inverse, 0)
    for k in range(length(permutation)):
        if place[given[k]] >= 0:
            raise ValueError("Expected a permutation.")
        place[given[k]] = cython.cast(cython.int, k)
    return inverse


@cython.cfunc
def _starts(counts: Any) -> Any:
    """Return 0 and the running sums."""
    starts = _filled(length(counts) + 1, 0)
    count, start = integers(counts, 0), integers(starts, 0)
    for k in range(length(counts)):
        if count[k] > INT_MAX - start[k]:
            raise MemoryError("The factors would have more than 2**31 entries.")
        start[k + 1] = start[k] + count[k]
    return starts


@cython.cfunc
def _group(rows: Any, columns: Any, positions: Any, later: cython.bint) -> tuple:
    """Sort the entries off the diagonal by the later, or else the earlier, of their positions."""
    row, column, position = integers(rows, 0), integers(columns, 0), integers(positions, 0)
    counts = _filled(length(positions), 0)
    count = integers(counts, 0)
    for e in range(length(rows)):
        i, j = position[row[e]], position[column[e]]
        count[max(i, j) if later else min(i, j)] += i != j
    starts = _starts(counts)
    start = integers(starts, 0)
    entries = _filled(start[length(positions)], 0)
    entry = integers(entries, 0)
    for e in range(length(rows)):
        i, j = position[row[e]], position[column[e]]
        if i != j:
            key = max(i, j) if later else min(i, j)
            entry[start[key + 1] - count[key]] = cython.cast(cython.int, e)
            count[key] -= 1
    return starts, entries


@cython.cfunc
def _elimination_tree(rows: Any, columns: Any, positions: Any) -> tuple:
    """Return each column's parent, and its number of entries below the diagonal of L."""
    size = length(positions)
    starts, entries = _group(rows, columns, positions, True)
    parents, heights, visits = _filled(size, -1), _filled(size, 0), _filled(size, -1)
    row, column, position = integers(rows, 0), integers(columns, 0), integers(positions, 0)
    start, entry = integers(starts, 0), integers(entries, 0)
    parent, height, visit = integers(parents, 0), integers(heights, 0), integers(visits, 0)
    i: cython.int
    for i in range(size):
        visit[i] = i
        for e in range(start[i], start[i + 1]):
            j = min(position[row[entry[e]]], position[column[entry[e]]])
            while visit[j] != i:
                visit[j] = i
                height[j] += 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
    return parents, heights


@cython.cfunc
def _chain_siblings(parents: Any, heights: Any) -> cython.void:
    """Hang children with the same rows on one another, or all their blocks would wait at once."""
    latest = _filled(length(parents), -1)
    parent, height, last = integers(parents, 0), integers(heights, 0), integers(latest, 0)
    j: cython.int
    for j in range(length(parents)):
        above = parent[j]
        if above >= 0 and height[j] == height[above] + 1:
            if last[above] >= 0:
                parent[last[above]] = j
            last[above] = j


@cython.cfunc
def _fronts(parents: Any, heights: Any) -> tuple:
    """Merge columns. Return their new positions, and each front's first, parent and border size."""
    size: cython.int = len(parents)
    work = [_filled(size, value) for value in (1, 1, -1, 0, 0, 0)]
    parent, height = integers(parents, 0), integers(heights, 0)
    pivots, subtree, head = integers(work[0], 0), integers(work[1], 0), integers(work[2], 0)
    free, moved, front = integers(work[3], 0), integers(work[4], 0), integers(work[5], 0)
    j: cython.int
    count: cython.int = size
    root: cython.int = -1
    for j in range(size):
        above = parent[j]
        if above >= 0:
            subtree[above] += subtree[j]
            own: cython.double = pivots[j]
            border: cython.double = height[j]
            zeros = own * (pivots[above] + height[above] - border)
            is_small = pivots[j] + pivots[above] + height[above] <= SMALL
            if is_small or zeros * (border + own / 2 + 4) <= FRONT_COST + ENTRY_COST * border**2:
                pivots[above] += pivots[j]
                head[j] = above
                count -= 1
            continue
        if root >= 0 and pivots[root] + pivots[j] <= SMALL:  # small trees share a front too
            parent[root] = head[root] = j
            subtree[j] += subtree[root]
            pivots[j] += pivots[root]
            count -= 1
        root = j
    # From the roots down, each subtree takes the end of its parent's free range.
    end = size
    for j in range(size - 1, -1, -1):
        if head[j] >= 0:
            head[j] = head[head[j]]
        else:
            head[j] = j
            if parent[j] < 0:
                front[j] = end
                end -= subtree[j]
            else:
                front[j] = free[head[parent[j]]]
                free[head[parent[j]]] -= subtree[j]
            free[j] = front[j] - pivots[j]
        front[head[j]] -= 1
        moved[j] = front[head[j]]
    at = free
    for j in range(size):
        at[moved[j]] = j
    firsts, aboves, borders = _filled(count + 1, size), _filled(count, -1), _filled(count, 0)
    first, front_above, border_size = integers(firsts, 0), integers(aboves, 0), integers(borders, 0)
    for k in range(size - 1, -1, -1):
        j = at[k]
        if head[j] == j:
            count -= 1
            front[j], first[count], border_size[count] = count, k + 1 - pivots[j], height[j]
            if parent[j] >= 0:
                front_above[count] = front[head[parent[j]]]
    return work[4], firsts, aboves, borders


@cython.cfunc
def _place_rows(tree: Any, rows: Any, columns: Any, positions: Any) -> cython.void:
    """Walk each row up the tree. Rows come in order, so every border comes out sorted."""
    size, count = length(positions), length(tree.parent)
    starts, entries = _group(rows, columns, positions, True)
    by_column, tree.source = _group(rows, columns, positions, False)
    tree.entry_start = taken(by_column, tree.first)
    tree.place, tree.column = _filled(length(entries), 0), _filled(length(entries), 0)
    tree.border = _filled(tree.border_start[count], 0)
    tree.relative = tree.border.copy()
    work = [by_column, tree.border_start.copy(), _filled(size, 0)]
    work += [_filled(count, -1), _filled(count, 0)]
    row, column, position = integers(rows, 0), integers(columns, 0), integers(positions, 0)
    start, entry, order = integers(starts, 0), integers(entries, 0), integers(tree.order, 0)
    first, parent = integers(tree.first, 0), integers(tree.parent, 0)
    border_start, border = integers(tree.border_start, 0), integers(tree.border, 0)
    relative, source = integers(tree.relative, 0), integers(tree.source, 0)
    place, next_entry = integers(tree.place, 0), integers(work[0], 0)
    next_row, owner = integers(work[1], 0), integers(work[2], 0)
    visit, place_in = integers(work[3], 0), integers(work[4], 0)
    own_column = integers(tree.column, 0)
    i: cython.int
    front: cython.int
    for front in range(count):
        for i in range(first[front], first[front + 1]):
            owner[i] = front
    for i in range(size):
        visit[owner[i]], place_in[owner[i]] = i, i - first[owner[i]]
        for e in range(start[i], start[i + 1]):
            j = min(position[row[entry[e]]], position[column[entry[e]]])
            front, below = owner[j], -1
            while True:
                known: cython.bint = visit[front] == i
                if not known:
                    own = first[front + 1] - first[front]
                    visit[front], place_in[front] = i, own + next_row[front] - border_start[front]
                    border[next_row[front]] = order[i]
                    next_row[front] += 1
                if below >= 0:
                    relative[next_row[below] - 1] = place_in[front]
                if known:
                    break
                front, below = parent[front], front
            source[next_entry[j]], place[next_entry[j]] = entry[e], place_in[owner[j]]
            own_column[next_entry[j]] = j - first[owner[j]]
            next_entry[j] += 1
