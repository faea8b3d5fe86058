"""Which format a file has: by its content, and failing that by its extension."""

import io
import re

import h5py
import meshio

from ..errors import InputError
from .source import Source, damaged, unsupported

_HEAD = 20_000
# What a file of each format has near its start. `\A` is the very start.
_SIGNATURES = {
    "gmsh": rb"^\$MeshFormat|\A\$NOD\b",
    "vtk": rb"\A#\s*vtk DataFile|<VTKFile",
    "xdmf": rb"<Xdmf",
    "dolfin": rb"<dolfin",
    "exodus": rb"\ACDF[\x01\x02\x05]",
    "medit": rb"^\s*MeshVersionFormatted|\A\x01\0\0\0[\x01-\x04]\0\0\0\x03\0\0\0",
    "netgen": rb"^mesh3d\s*$",
    "abaqus": rb"^\*(?:HEADING|NODE|PART|INCLUDE)\s*(?:,.*)?$",
    "nastran": rb"^BEGIN BULK|^GRID[ ,*]+\d",
    "su2": rb"^\s*NDIME\s*=",
    "ply": rb"\Aply\s",
    "off": rb"\AOFF\s",
    "stl": rb"\Asolid.*\n\s*facet",
    "mdpa": rb"^Begin (?:ModelPartData|Nodes)",
    "permas": rb"^\$ENTER COMPONENT",
    "tecplot": rb"^\s*VARIABLES\s*=",
    "ansys": rb"\A\(\d+[ (]",
}
# The same for HDF5 files, by an entry at their top.
_HDF5_ENTRIES = {"ENS_MAA": "med", "eb_prop1": "exodus", "tstt": "h5m", "CGNSLibraryVersion": "cgns", "Base": "cgns"}

_BY_GMSH = "convert it with 'gmsh FILE -save -o new.msh'"
_MESH_IT = "mesh it first, as with 'gmsh -3 FILE -o new.msh'"
# Formats that are only recognized, with the way to one that is read.
_FOREIGN = {
    rb"\AMFEM ": ("a mesh in MFEM's own format", "write it with MFEM's Mesh::PrintVTK"),
    rb"\A-1\s*\n\s*\d+\s*\n": ("an I-DEAS universal file", f"in Salome export it as MED, or {_BY_GMSH}"),
    rb"\AISO-10303-21": ("a STEP geometry without a mesh", _MESH_IT),
    rb"\A(?:DBRep_DrawableShape\s+)?CASCADE Topology": ("a BREP geometry without a mesh", _MESH_IT),
    rb"^\s*(?:SetFactory|(?:Point|Box|Rectangle|Disk)\s*\(\w+\)\s*=)": ("a Gmsh script without a mesh", _MESH_IT),
    rb"\*\* GAMBIT NEUTRAL FILE": ("a Gambit neutral file", _BY_GMSH),
    rb"^# Created by COMSOL|^# Major & minor version": ("a COMSOL mesh", "export it from COMSOL as Nastran"),
    rb"^FoamFile": ("an OpenFOAM file", "convert the case with foamToVTK"),
    rb"^\*KEYWORD": ("an LS-DYNA keyword file", "export it as Nastran or Abaqus"),
    rb"^NBLOCK,": ("an Ansys CDB archive", "export it as Nastran or Abaqus"),
    rb"\A@\(#\)ADF|\A.{4}ADF Database": ("a CGNS file of the ADF kind", _BY_GMSH),
    rb"\A#!TDV": ("a binary Tecplot file", "export it as text"),
    rb"\A\d+ +\d+ +\d+ *\n[-+.\d]\S* +\S+( +\S+){1,2} *\n": ("a FreeFEM mesh", 'save it with savemesh(Th, "new.mesh")'),
    rb"\Aversion https://git-lfs": ("a pointer of Git LFS", "fetch the file with 'git lfs pull'"),
    rb"\APK\x03\x04": ("a zip archive", "unpack it"),
}
_FOREIGN_HDF5 = {
    "xg_firedrake": ("a solution", "open it with xg.load"),
    "topologies": ("a checkpoint of Firedrake or PETSc", "open it with firedrake.CheckpointFile"),
    "VTKHDF": ("a VTKHDF file", "save it from ParaView as .vtu"),
}
_MORE_EXTENSIONS = {".msh": "gmsh", ".vtu": "vtk", ".xml": "dolfin", ".g": "exodus", ".gen": "exodus"}


def _by_hdf5_entry(source: Source) -> str | None:
    try:
        with h5py.File(io.BytesIO(source.data)) as file:
            entries = set(file)
    except OSError as error:
        raise damaged("HDF5 cannot open it") from error
    for entry, (what, remedy) in _FOREIGN_HDF5.items():
        if entry in entries:
            raise unsupported(f"is {what}", remedy)
    return next((name for entry, name in _HDF5_ENTRIES.items() if entry in entries), None)


def _by_extension(source: Source) -> str | None:
    suffix = "." + source.path.name.lower().removesuffix(".gz").rpartition(".")[2]
    name = _MORE_EXTENSIONS.get(suffix) or next(iter(meshio.extension_to_filetypes.get(suffix, [])), None)
    return None if name == "svg" else name


def detect(source: Source) -> str:
    """Return the name of the file's format, which is that of a module here or in meshio."""

    def has(signature: bytes) -> bool:
        return bool(re.search(signature, source.data[:_HEAD], re.MULTILINE | re.IGNORECASE))

    by_extension = _by_extension(source)
    if source.data.startswith(b"\x89HDF"):
        matches = list(filter(None, [_by_hdf5_entry(source)]))
    else:
        matches = [name for name, signature in _SIGNATURES.items() if has(signature)]
    if by_extension in matches:
        return str(by_extension)
    for signature, (what, remedy) in _FOREIGN.items():
        if by_extension not in ("tetgen", "ugrid") and has(signature):  # those two are nothing but numbers
            raise unsupported(f"is {what}", remedy)
    if matches:
        return matches[0]
    if by_extension == "abaqus" and has(rb"\A(?:#.*\n)*\s*(?:\d+[ \t]+){4}\d+\s*\n"):  # AVS has that extension too
        return "avsucd"
    if by_extension is None:
        raise InputError(
            f"neither its content nor its extension {source.path.suffix!r} is that of a mesh format; export it as"
            " Gmsh (.msh), MED or VTU"
        )
    return by_extension
