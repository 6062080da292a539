"""Meshes of several bodies, each a mapped unit square or cube with nodes of its own."""

import numpy as np
from lattices import lattice_mesh

from subdomains.mesh.mesh import Block, Group, Mesh


def body(kind, cells, low=0, high=1, warp=None):
    """warp maps the unit cell before it is stretched to run from low to high."""
    mesh = lattice_mesh(kind, cells)
    points = mesh.points if warp is None else warp(mesh.points)
    (block,) = mesh.blocks
    return Mesh(np.add(low, points * np.subtract(high, low)), (block,), mesh.groups)


def skewed(mesh):
    """The unit cell with its faces' inner corners moved within those faces; edges stay straight."""
    (block,) = mesh.blocks
    points, element = mesh.points.copy(), block.element
    bump = 0.08 * np.sin(np.pi * points[:, :-1]) * np.cos(5 * points[:, :-1].sum(1, keepdims=True))
    points[:, :-1] += bump
    points[block.nodes] = (
        element.linear.values(element.nodes) @ points[block.nodes[:, : element.corners]]
    )
    return Mesh(points, mesh.blocks, mesh.groups)


def ring(kind, cells, inner, outer):
    """A whole one, with cells of uneven size. Its groups are xmin inside and xmax outside."""

    def warp(unit):
        angle = 2 * np.pi * unit[:, 1:] + 0.4 * np.sin(2 * np.pi * unit[:, 1:] + cells)
        return (inner + (outer - inner) * unit[:, :1]) * np.hstack([np.cos(angle), np.sin(angle)])

    mesh = body(kind, [2, cells], warp=warp)
    same = np.arange(len(mesh.points))
    same[mesh.groups["ymax"].nodes] = mesh.groups["ymin"].nodes
    kept, number = np.unique(same, return_inverse=True)
    groups = {name: Group(np.unique(number[mesh.groups[name].nodes])) for name in ("xmin", "xmax")}
    (block,) = mesh.blocks
    return Mesh(mesh.points[kept], (Block(block.element, number[block.nodes]),), groups)


def moved(mesh, shift):
    return Mesh(mesh.points + shift, mesh.blocks, mesh.groups)


def together(turn=None, **parts):
    """Groups are NAME for a body's cells, and NAME_xmin and so on for its nodes."""
    points, blocks, groups, nodes, cells = [], [], {}, 0, 0
    for name, part in parts.items():
        (block,) = part.blocks
        points.append(part.points)
        blocks.append(Block(block.element, block.nodes + nodes))
        groups[name] = Group(
            nodes + np.arange(len(part.points)), cells + np.arange(part.cell_count)
        )
        groups |= {f"{name}_{side}": Group(g.nodes + nodes) for side, g in part.groups.items()}
        nodes, cells = nodes + len(part.points), cells + part.cell_count
    points = np.vstack(points)
    return Mesh(points if turn is None else points @ turn.T, tuple(blocks), groups)


def arrays(mesh, **more):
    """As the [mesh] of a case from Python. more are further groups."""
    groups = {
        name: {"cells": group.cells} if len(group.cells) else group.nodes
        for name, group in mesh.groups.items()
    }
    cells = [(block.element.name, block.nodes) for block in mesh.blocks]
    return {"points": mesh.points, "cells": cells, "groups": groups | more}


def whole(comm, result):
    """The points and the nodal fields of all ranks, each node once."""
    parts = comm.allgather(result.point_data | {"points": result.points})
    fields = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    first = np.unique(fields["node"], return_index=True)[1]
    return {name: values[first] for name, values in fields.items()}
