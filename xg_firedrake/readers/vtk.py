"""VTK's legacy and XML files.

meshio reads a plain unstructured grid. Of one with several pieces it keeps the last, and it skips the cells that it
does not know, so VTK itself reads all that meshio does not read whole.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import meshio
import numpy as np

from ..errors import InputError
from .contents import Contents
from .meshio_calls import as_file, generic_contents, marker_groups, read_with_meshio
from .shapes import Block, shape_named, vtk_block
from .source import Source, damaged, optional_library, unsupported

_XML_GRIDS = ("UnstructuredGrid", "PolyData", "PUnstructuredGrid", "PPolyData")
_POLY_LINE, _STRIP, _POLYGON = 4, 6, 7

Piece = tuple[np.ndarray, list[Block], dict[str, list[np.ndarray]]]


def _vtk(module: str, reason: str) -> Any:
    return optional_library(f"vtkmodules.{module}", "vtk", reason)


@contextlib.contextmanager
def _checked(reason: str) -> Iterator[None]:
    """Raise if VTK, which only prints its errors, has any."""
    core = _vtk("vtkCommonCore", reason)
    earlier, window = core.vtkOutputWindow.GetInstance(), core.vtkStringOutputWindow()
    core.vtkOutputWindow.SetInstance(window)
    core.vtkLogger.SetStderrVerbosity(core.vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        core.vtkOutputWindow.SetInstance(earlier)
    if complaint := re.search(r"(?i)(?:ERROR|Warning): In .*\n(?:.*\(0x\w+\): )?(.+)", window.GetOutput() or ""):
        raise damaged(f"VTK says {complaint[1].strip()!r}")


def _piece(dataset: Any, reason: str) -> Piece:
    """Return the points, the elements and the cell data of a VTK dataset, without its ghost cells."""
    to_numpy, model = _vtk("util.numpy_support", reason).vtk_to_numpy, _vtk("vtkCommonDataModel", reason)
    if not dataset.GetNumberOfCells():
        return np.empty((0, 3)), [], {}
    append = _vtk("vtkFiltersCore", reason).vtkAppendFilter()
    append.AddInputData(dataset)
    append.Update()
    grid = append.GetOutput()
    offsets, nodes = to_numpy(grid.GetCells().GetOffsetsArray()), to_numpy(grid.GetCells().GetConnectivityArray())
    types, sizes = np.array([grid.GetCellType(i) for i in range(grid.GetNumberOfCells())]), np.diff(offsets)
    arrays = (grid.GetCellData().GetArray(i) for i in range(grid.GetCellData().GetNumberOfArrays()))
    data = {array.GetName(): to_numpy(array) for array in arrays if array}
    real = data.get("vtkGhostType", np.zeros_like(types)) & model.vtkDataSetAttributes.DUPLICATECELL == 0

    blocks, owners = [], []
    for code, size in np.unique(np.column_stack([types, sizes])[real & (sizes > 0)], axis=0).tolist():
        (cells,) = ((types == code) & (sizes == size) & real).nonzero()
        table, name = nodes[offsets[cells, None] + np.arange(size)], grid.GetCell(cells[0]).GetClassName()
        if code in (_POLY_LINE, _STRIP):
            width = 2 if code == _POLY_LINE else 3
            table = np.lib.stride_tricks.sliding_window_view(table, width, axis=1).reshape(-1, width)
            cells, proper = np.repeat(cells, size - width + 1), (np.diff(np.sort(table)) > 0).all(axis=1)
            table, cells = table[proper], cells[proper]  # a strip turns by repeating a point
        if shape_named(name) is None or name == "vtkQuadraticPolygon":
            raise unsupported(f"has cells of the type {name}", "apply ParaView's Tetrahedralize filter")
        blocks.append(Block("triangle", table) if (code, size) == (_POLYGON, 3) else vtk_block(name, table))
        owners.append(cells)
    arrays_by_block = {name: [values[cells] for cells in owners] for name, values in data.items()}
    return to_numpy(grid.GetPoints().GetData()).astype(float), blocks, arrays_by_block


def _joined(pieces: list[Piece], source: Source) -> Contents:
    """Return the mesh of all pieces, in which a point that several of them have is one.

    Where one piece has a point twice, as at a crack, the copies stay apart.
    """
    pieces = [piece for piece in pieces if piece[1]] or pieces
    points = np.concatenate([own for own, _, _ in pieces])
    owners = np.repeat(np.arange(len(pieces)), [len(own) for own, _, _ in pieces])
    _, first, place = np.unique(points, axis=0, return_index=True, return_inverse=True)
    pairs, counts = np.unique(np.column_stack([place, owners]), axis=0, return_counts=True)
    merged = np.where(np.isin(place, pairs[counts > 1, 0]), np.arange(len(points)), first[place])
    blocks = [
        block._replace(nodes=merged[owners == i][block.nodes]) for i, (_, own, _) in enumerate(pieces) for block in own
    ]
    shared = [name for name in pieces[0][2] if all(name in data for _, _, data in pieces)]
    arrays = {name: [values for _, _, data in pieces for values in data[name]] for name in shared}
    return Contents(points, blocks, marker_groups(blocks, arrays, {}, source) or [])


def _read_with_vtk(source: Source, grid: str | None, reason: str) -> Contents:
    with _checked(reason), as_file(source, source.data, source.path.suffix, with_siblings=True) as path:
        if grid:
            reader = getattr(_vtk("vtkIOXML", reason), f"vtkXML{grid}Reader")()
        else:
            reader = _vtk("vtkIOLegacy", reason).vtkDataSetReader()
            reader.ReadAllScalarsOn()
            reader.ReadAllFieldsOn()
        reader.SetFileName(str(path))
        datasets, count = [], max(1, source.data.count(b"<Piece") if grid else 1)
        for i in range(count):
            reader.UpdatePiece(i, count, 0)
            if output := reader.GetOutput():
                datasets.append(output.NewInstance())
                datasets[-1].DeepCopy(output)
    return _joined([_piece(dataset, reason) for dataset in datasets] or [(np.empty((0, 3)), [], {})], source)


def _read_with_meshio(source: Source, grid: str | None) -> meshio.Mesh | None:
    """Return meshio's mesh, if that has every cell of the file."""
    announced = re.findall(rb'NumberOfCells\s*=\s*["\'] *(\d+)' if grid else rb"CELL_TYPES\s+(\d+)", source.data)
    if len(announced) != 1 or grid not in (None, "UnstructuredGrid") or b"vtkGhostType" in source.data:
        return None
    try:
        mesh = read_with_meshio("vtu" if grid else "vtk", source, source.data + b"\n")  # Gmsh leaves out the last one
    except InputError:
        return None
    is_whole = sum(map(len, mesh.cells)) == int(announced[0])
    return mesh if is_whole and not any(block.type == "polygon" for block in mesh.cells) else None


def read(source: Source) -> Contents:
    """Return the mesh, with an array of integers as its markers."""
    xml = re.search(rb"<VTKFile[^>]*?\stype\s*=\s*[\"'](\w+)", source.data[:10_000])
    grid = xml[1].decode() if xml else None
    if grid:
        source.require_ending(b"</VTKFile>")
        if grid not in _XML_GRIDS:
            raise unsupported(f"is a VTK file of the type {grid}", "in ParaView, apply Merge Blocks and save a .vtu")
    elif not re.match(rb"(?i)#\s*vtk DataFile", source.data):
        raise InputError("it is not a VTK file, which starts with <VTKFile or '# vtk DataFile'; export it again")
    if mesh := _read_with_meshio(source, grid):
        return generic_contents(mesh, source)
    return _read_with_vtk(
        source, grid, "is a VTK file with several pieces, or with cell types or data that meshio cannot read"
    )
