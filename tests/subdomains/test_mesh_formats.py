"""Every element in every format, and each format's own dialects and faults."""

import random
from pathlib import Path

import h5py
import numpy as np
import pytest
from lattices import SOLID_KINDS, lattice_mesh
from mesh_writers import (
    WRITERS,
    marked,
    model,
    write_gmsh,
    write_med,
    write_vtu,
    write_xdmf,
    xdmf_item,
)

from subdomains.fem.geometry import area_vectors, determinants
from subdomains.fem.materials import Isotropic
from subdomains.fem.physics import Physics
from subdomains.fem.stiffness import stiffness
from subdomains.mesh import flaws
from subdomains.mesh.loading import load_mesh
from subdomains.mesh.mesh import Block, Mesh
from subdomains.mesh.raw import MeshError

MIXTURES = ["tri3+quad4", "tri6+quad8+quad9", "hex8+wedge6"]
GMSH = [(version, order) for version in ("2.2", "4.1") for order in ("", "<", ">")]


def row_of(kinds):
    """A distorted unit lattice of each kind, side by side along x and joined."""
    meshes = [lattice_mesh(kind, 2, jitter=0.1) for kind in kinds]
    shift = np.eye(meshes[0].points.shape[1])[0]
    points = np.concatenate([mesh.points + i * shift for i, mesh in enumerate(meshes)])
    points, numbers = np.unique(points, axis=0, return_inverse=True)
    own = np.split(numbers.ravel(), np.cumsum([len(mesh.points) for mesh in meshes]))
    blocks = [mesh.blocks[0] for mesh in meshes]
    return Mesh(points, tuple(Block(b.element, own[i][b.nodes]) for i, b in enumerate(blocks)))


def sizes(loaded):
    return {n: (len(g.nodes), len(g.faces), len(g.cells)) for n, g in loaded.mesh.groups.items()}


def edited(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    return path


def has_kind(name, kind):
    return name.endswith(".msh") or (
        kind != "pyramid14" and (kind, name) != ("wedge18", "part.med")
    )


@pytest.mark.parametrize(
    ("kinds", "name"),
    [
        (kinds, name)
        for kinds in [*SOLID_KINDS, *MIXTURES]
        for name in WRITERS
        if has_kind(name, kinds)
    ],
)
def test_patch(tmp_path, name, kinds):
    """A uniform strain is in equilibrium with its tractions on the marked skin."""
    kinds = kinds.split("+")
    loaded = load_mesh(WRITERS[name](tmp_path / name, *marked(row_of(kinds))))
    mesh, axes = loaded.mesh, loaded.mesh.points.shape[1]
    assert sorted(block.element.name for block in mesh.blocks) == sorted(kinds)
    assert not loaded.notes and not any("mirrored" in repair for repair in loaded.repairs)
    assert all(block.nodes.dtype == np.int64 for block in mesh.blocks)
    volumes = [
        determinants(b.element.rule, mesh.points[b.nodes]) @ b.element.rule.weights
        for b in mesh.blocks
    ]
    assert np.concatenate(volumes).sum() == pytest.approx(len(kinds))
    assert len(mesh.groups["1"].cells) == mesh.cell_count

    physics = Physics("elasticity" if axes == 3 else "plane-strain")
    matrix = stiffness(mesh, physics, [Isotropic(1, 0)])
    strain = np.array([[1, 2, 3], [2, -1, 4], [3, 4, 2]])[:axes, :axes]  # and stress, as ν = 0
    forces = np.zeros_like(mesh.points)
    for faces in mesh.face_blocks(mesh.groups["2"].faces):
        rule = faces.element.rule
        tractions = area_vectors(rule, mesh.points[faces.nodes]) @ strain
        np.add.at(forces, faces.nodes, rule.values.T @ tractions)
    np.testing.assert_allclose(matrix @ (mesh.points @ strain).ravel(), forces.ravel(), atol=1e-11)


@pytest.mark.parametrize("name", WRITERS)
def test_an_unknown_type_and_a_missing_node_are_named(tmp_path, name):
    points, path = lattice_mesh("hex8", 1).points, tmp_path / name
    number = {".msh": 101, ".med": 1}.get(path.suffix, 0)
    with pytest.raises(MeshError, match=f"element {number} is of an unsupported type"):
        load_mesh(WRITERS[name](path, points, [("unknown", [[0, 1, 3, 2, 4]], [1])]))
    with pytest.raises(MeshError, match=f"element {number} uses node {20 + (number > 0)},"):
        load_mesh(WRITERS[name](path, points, [("tet4", [[0, 1, 2, 20]], [1])]))


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused(tmp_path, name):
    path = WRITERS[name](tmp_path / name, *model("hex8"))
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 3, 25).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(MeshError, match=r"truncated|no valid \$MeshFormat"):
            load_mesh(path)


def mutated(data, rng):
    data, words = bytearray(data), [b"-1", b"0", b"9" * 18, b"1e999", b"nan", b"\xff" * 4, b"\n"]
    for _ in range(rng.randint(1, 3)):
        at, word = rng.randrange(len(data)), rng.choice([*words, b"", rng.randbytes(1)])
        data[at : at + rng.choice([0, 1, len(word), 9])] = word
    return data


def fuzz(path, rounds):
    whole, rng, refused = path.read_bytes(), random.Random(1), 0
    for _ in range(rounds):
        path.write_bytes(mutated(whole, rng))
        try:
            mesh = load_mesh(path).mesh
        except MeshError as error:
            assert str(error).startswith(str(path)) and str(error).isprintable()
            assert error.__cause__ is None, "only the last resort caught this"
            refused += 1
        else:
            for block in mesh.blocks:
                assert (determinants(block.element.rule, mesh.points[block.nodes]) > 0).all()
    assert refused


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "part.med"])
def test_fuzzed_files_load_or_are_refused(tmp_path, name):
    fuzz(WRITERS[name](tmp_path / name, *model("wedge6", 1)), 250)


def test_paths_and_limits(tmp_path, monkeypatch):
    path = write_gmsh(tmp_path / "čep 部品.MSH", *model("tri3"))
    assert load_mesh(path).mesh.cell_count == 8
    (tmp_path / "part.stl").write_text("solid")
    (tmp_path / "fluent.msh").write_text('(0 "Fluent")')
    causes = {
        tmp_path / "absent.msh": "No such file",
        tmp_path: "not a regular file",
        tmp_path / "part.stl": "no known format",
        tmp_path / "fluent.msh": "not a Gmsh mesh",
        Path("nul\0.msh"): "cannot be read",
    }
    for bad, cause in causes.items():
        with pytest.raises(MeshError, match=cause):
            load_mesh(bad)
    monkeypatch.setattr(flaws, "MAX_BYTES", 100)
    with pytest.raises(MeshError, match="past the limit"):
        load_mesh(path)


@pytest.mark.parametrize(("version", "order"), GMSH)
@pytest.mark.parametrize(("step", "parametric"), [(3, False), (10**7, True)])
def test_gmsh_groups(tmp_path, version, order, step, parametric):
    points, [(kind, cells, _), (side, skin, _)] = model("hex8")
    parts = [(kind, cells[:3], [1, 5]), (kind, cells[3:], [1]), (side, skin, [1])]
    parts += [("vertex", [[0]], [7]), ("line2", [[0, 1]], [])]
    names = [(3, 1, "all"), (2, 1, "all"), (3, 5, "left part"), (2, 8, "unused"), (2, 9, "idle")]
    path = write_gmsh(tmp_path / "a.msh", points, parts, version, order, names, step, parametric)
    loaded = load_mesh(path)
    assert sizes(loaded) == {
        "all": (27, 24, 8),
        "cells:all": (27, 0, 8),
        "faces:all": (26, 24, 0),
        **dict.fromkeys(["left part", "volume:5", "5"], (16, 0, 3)),
        **dict.fromkeys(["point:7", "7"], (1, 0, 0)),
        "surface:1": (26, 24, 0),
        "volume:1": (27, 0, 8),
    }
    shared, dropped = loaded.notes
    assert shared.startswith('"all" names cells (also "cells:all") and a surface')
    assert dropped == 'dropped 2 empty groups: "unused", "idle"'
    assert np.array_equal(loaded.mesh.points, points)


def test_gmsh_22_saved_with_all_elements_says_where_its_groups_went(tmp_path):
    points, [(kind, cells, _), _] = model("tri3")
    path = write_gmsh(tmp_path / "a.msh", points, [(kind, cells, [])], "2.2", names=[(2, 1, "a")])
    assert "Mesh.SaveAll" in load_mesh(path).notes[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_in_any_encoding(tmp_path, encoding):
    points, parts = model("quad4")
    gmsh = write_gmsh(tmp_path / "a.msh", points, parts, names=[(2, 1, "Stütze:1")])
    vtu = edited(write_vtu(tmp_path / "a.vtu", points, parts), b'"tag"', '"Stütze"'.encode())
    edited(gmsh, b"$MeshFormat", b"$Comments\nabout $Nodes\n$EndComments\n$MeshFormat")
    for path in (gmsh, vtu):
        path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
        assert sizes(load_mesh(path))["Stütze:1"] == (9, 0, 4)


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("text41.msh", b"4.1 0", b"4 0", "format 4 is not supported"),
        ("text41.msh", b"2 1 0 9", b"2 1 0 9000000000000", "less than its counts"),
        ("text41.msh", b"\n2\n3\n", b"\n2\n2\n", "node 2 is defined twice"),
        ("text22.msh", b"2 0.0 0.5", b"2 0.0 0,5", 'line 7: "0,5" is not a number'),
        ("text22.msh", b"$Elements\n12", b"$Elements\n11", "more than its counts"),
        ("binary22.msh", b"$Nodes\n9", b"$Nodes\n9000000000000", "less than its counts"),
        ("part.vtu", b'Points="9"', b'Points="9000000000000"', "past the limit"),
        ("part.vtu", b'Points="9"', b'Points="10"', "27 numbers, not 30"),
        ("part.vtu", b"</Piece>", b'</Piece><Piece NumberOfCells="1"/>', "2 pieces"),
        ("part.vtu", b"<VTKFile", b'<!DOCTYPE a [<!ENTITY b "c">]><VTKFile', "XML entities"),
        ("part.xdmf", b"<Xdmf", b'<!DOCTYPE a [<!ENTITY b "c">]><Xdmf', "XML entities"),
        ("part.xdmf", b'"9 2"', b'"9000000000000 2"', "18 numbers, but Dimensions"),
    ],
)
def test_faults_of_a_format(tmp_path, name, old, new, cause):
    with pytest.raises(MeshError, match=cause):
        load_mesh(edited(WRITERS[name](tmp_path / name, *model("quad4")), old, new))


def test_a_partitioned_gmsh_file_is_read_whole_or_not_at_all(tmp_path):
    points, [(kind, cells, _), _] = model("quad4")
    parts = [(kind, cells[:2], []), (kind, cells[2:], []), ("line2", [[3, 4]], [])]
    box = "0 0 0 1 1 0"
    entities = (
        f"$PartitionedEntities\n2\n0\n0 1 2 0\n3 2 9 2 1 2 {box} 1 4 0\n"
        f"1 2 9 1 1 {box} 1 4 0\n2 2 9 1 2 {box} 1 4 0\n$EndPartitionedEntities\n$Nodes"
    ).encode()
    path = edited(write_gmsh(tmp_path / "a.msh", points, parts), b"$Nodes", entities)
    assert sizes(load_mesh(path)) == {"surface:4": (9, 0, 4), "4": (9, 0, 4)}
    with pytest.raises(MeshError, match="only 1 of the mesh's 2 partitions"):
        load_mesh(edited(write_gmsh(path, points, parts[:1]), b"$Nodes", entities))


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZMA"])
@pytest.mark.parametrize("storage", ["inline", "base64", "raw"])
@pytest.mark.parametrize("wide", [False, True])
def test_vtu_as_vtk_writes_it(tmp_path, compressor, storage, wide):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    plain = write_vtu(tmp_path / "plain.vtu", *model("tet10"))
    reader, writer = xml.vtkXMLUnstructuredGridReader(), xml.vtkXMLUnstructuredGridWriter()
    reader.SetFileName(str(plain))
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(path := tmp_path / "packed.vtu"))
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetDataMode(writer.Binary if storage == "inline" else writer.Appended)
    writer.SetEncodeAppendedData(storage == "base64")
    writer.SetHeaderType(64 if wide else 32)
    writer.SetByteOrder(writer.BigEndian if wide else writer.LittleEndian)
    writer.SetBlockSize(1024)
    writer.Write()
    expected, found = load_mesh(plain), load_mesh(path)
    assert np.array_equal(found.mesh.points, expected.mesh.points)
    assert np.array_equal(found.mesh.blocks[0].nodes, expected.mesh.blocks[0].nodes)
    assert sizes(found) == sizes(expected)
    fuzz(path, 25)


@pytest.mark.parametrize(
    ("kind", "code", "order"),
    [
        ("quad4", 8, [0, 1, 3, 2]),
        ("hex8", 11, [0, 1, 3, 2, 4, 5, 7, 6]),
        ("wedge6", 13, [0, 2, 1, 3, 5, 4]),
        ("hex27", 72, [*range(18), 19, 18, *range(20, 27)]),
    ],
)
def test_other_vtk_node_orders_need_no_repair(tmp_path, kind, code, order):
    points, [(_, cells, tags), *_] = model(kind, 1)
    parts = [(kind, cells[:, order], tags)]
    loaded = load_mesh(write_vtu(tmp_path / "a.vtu", points, parts, codes=[code] * len(cells)))
    assert not any("mirrored" in repair for repair in loaded.repairs)
    assert np.array_equal(np.sort(loaded.mesh.blocks[0].nodes), np.sort(cells))


def test_integer_arrays_become_groups(tmp_path):
    points, [(kind, cells, _), (side, skin, _)] = model("quad4", 6)
    parts = [(kind, cells[:6], [1]), (kind, cells[6:], [2]), (side, skin, [1])]
    data = [("left", 2 + (points[:, 0] == 0)), ("id", np.arange(49))]
    loaded = load_mesh(write_vtu(tmp_path / "a.vtu", points, parts, data))
    assert sizes(loaded) == {
        "tag:surface:1": (14, 0, 6),
        "tag:curve:1": (24, 24, 0),
        "tag:2": (42, 0, 30),
        "left:2": (42, 16, 0),
        **dict.fromkeys(["left:3", "3"], (7, 6, 0)),
    }
    assert 'no groups of "id"' in loaded.notes[0]


@pytest.mark.parametrize("holder", ["ENS_MAA/part", "ENS_MAA/part/step/NOE/COO"])
@pytest.mark.parametrize(("code", "axes"), [(1, "cylindrical"), (2, "spherical")])
def test_med_in_curved_axes_is_refused(tmp_path, holder, code, axes):
    path = write_med(tmp_path / "a.med", *model("hex8"))
    with h5py.File(path, "a") as file:
        file[holder].attrs["REP"] = 0
    assert load_mesh(path).mesh.cell_count == 8
    with h5py.File(path, "a") as file:
        file[holder].attrs["REP"] = code
    with pytest.raises(MeshError, match=f"a.med: its coordinates are {axes}"):
        load_mesh(path)


def test_med_families_of_cells_and_nodes(tmp_path):
    points, [(kind, cells, _), _] = model("quad4")
    parts = [(kind, cells[:1], ["all", "côté"]), (kind, cells[1:], ["all"])]
    path = write_med(tmp_path / "á.med", points, parts, 1 * (points[:, 1] == 0))
    assert sizes(load_mesh(path)) == {"all": (9, 0, 4), "côté": (4, 0, 1), "pins": (3, 2, 0)}
    with h5py.File(path, "a") as file:
        file["ENS_MAA/part/step/MAI/QU4/NUM"] = [40, 30, 20, 10]
    assert load_mesh(path).cell_labels.tolist() == [40, 30, 20, 10]
    with h5py.File(path, "a") as file:
        file.create_dataset("ENS_MAA/part/step/NOE/NUM", (10**8,), int, chunks=True)
    with pytest.raises(MeshError, match="less than its shape promises"):
        load_mesh(path)
    with h5py.File(path, "a") as file:
        file.create_group("ENS_MAA/other")
    with pytest.raises(MeshError, match="2 meshes"):
        load_mesh(path)


def test_xdmf_with_a_grid_for_each_set_of_tags(tmp_path):
    points, [(_, cells, _), (_, skin, _)] = model("hex8")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["the mesh/x"] = points

    def grid(name, kind, nodes, values):
        return (
            f'<Grid Name="{name}"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>'
            f'<Topology TopologyType="{kind}">{xdmf_item(nodes)}</Topology><Attribute'
            f' Name="{name}" Center="Cell">{xdmf_item(np.c_[values])}</Attribute></Grid>'
        )

    (path := tmp_path / "a.xdmf").write_text(
        '<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []><Xdmf xmlns:xi="http://www.w3.org/2001/XInclude">'
        f'<Domain><Grid><Topology TopologyType="Hexahedron">{xdmf_item(cells)}</Topology><Geometry>'
        '<DataItem Dimensions="27 3" Format="HDF">C:\\old\\a.h5:/the mesh/x</DataItem></Geometry>'
        f"</Grid>{grid('cell tags', 'Hexahedron', cells[[7, 2]], [1, 2])}"
        f"{grid('facets', 'Quadrilateral', skin[:4], [1] * 4)}</Domain></Xdmf>"
    )
    mesh = load_mesh(path).mesh
    assert mesh.cell_count == 8
    assert set(mesh.groups) == {"cell tags:1", "cell tags:2", "2", "facets:1"}
    assert mesh.groups["cell tags:1"].cells.tolist() == [7]
    assert len(mesh.groups["facets:1"].faces) == 4
    (tmp_path / "a.h5").unlink()
    with pytest.raises(MeshError, match=r'a\.h5" is missing'):
        load_mesh(path)


def test_xdmf_of_a_time_series_gives_its_first_step(tmp_path):
    path = write_xdmf(tmp_path / "a.xmf", *model("tri3"))
    edited(path, b"<Grid>", b'<Grid CollectionType="Temporal"><Grid>')
    edited(path, b"</Grid>", b"</Grid><Grid><Geometry/></Grid></Grid>")
    assert load_mesh(path).mesh.cell_count == 8
