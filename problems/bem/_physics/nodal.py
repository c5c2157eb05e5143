"""The complex motion of a structure at its nodes, from VTU files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from paramsolve import Array, InputError

from ...mesh import UNITS
from ...mesh import _spatial as spatial
from ...mesh._formats.files import read_values
from ...mesh._midside import with_midside_nodes
from .._errors import warn

_QUANTITIES = {"velocity": r"vel\w*|vn?", "displacement": r"disp\w*|u", "acceleration": r"acc\w*|a"}
_PARTS = {"re": r"re|real", "im": r"im|imag\w*"}
_HARMLESS = r"normal|n|part|nodal|complex|freq\w*|at|of|field|outward|surface"
_POLAR = r"phase|angle|arg"
_NUMBER = r"(\d+(?:[.p]\d*)?(?:e[-+]?\d+)?)"
_FREQUENCY = re.compile(rf"{_NUMBER}[ _]?([km]?)hz|\bf(?:req\w*?)?[ _]?=[ _]?{_NUMBER}(?![\d._ ]*[km]?hz)")
# A number before it, as in 112_5Hz or 1,000Hz, may be a part of it.
_IN_DOUBT = re.compile(r"(?<![a-z\d])\d+_\d+[ _]?[km]?hz|\d,\d")
_UNIT = re.compile(rf"[(\[]\s*({'|'.join(UNITS)})\s*(/\s*s\W?[2²]?)?\s*[)\]]")
_REMEDY = (
    "Name its point arrays like velocity_re and velocity_im, or displacement_re_250Hz, each with three"
    " components or one along the normal"
)


class _Name(NamedTuple):
    """What the name of an array says."""

    quantity: str
    part: str
    axis: str
    frequency: float | None
    unit: str


def _frequency(name: str) -> float | None:
    found = _FREQUENCY.search(text := name.lower().replace("_f", " f"))
    if found and _IN_DOUBT.search(text):
        raise InputError(f"the frequency in the name {name!r} can be read in two ways; write it like 112.5Hz")
    factors = {"k": 1e3, "m": 1e6}
    return found and float((found[1] or found[3]).replace("p", ".")) * factors.get(found[2], 1)  # type: ignore[return-value]


def _understood(name: str) -> _Name | None:
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name.replace("kHz", "khz")).lower()
    unit = _UNIT.search(text)
    rest = _FREQUENCY.sub(" ", _UNIT.sub(" ", text).replace("_f", " f"))
    words = re.findall(r"[a-z]+|\d+", re.sub(r"\b([uva])([xyz])\b", r"\1 \2", rest.replace("_", " ")))

    def among(patterns: dict[str, str]) -> list[str]:
        return [key for key in patterns if any(re.fullmatch(patterns[key], word) for word in words)]

    quantities, parts, axes = among(_QUANTITIES), among(_PARTS), among({axis: axis for axis in "xyz"})
    frequency = _frequency(text) if quantities else None
    if quantities and among({"polar": _POLAR}):
        return _Name(quantities[0], "polar", "", frequency, "")
    known = "|".join([*_QUANTITIES.values(), *_PARTS.values(), _HARMLESS, "[xyz]"])
    if (
        len(quantities) != 1
        or len(parts) > 1
        or len(axes) > 1
        or not all(re.fullmatch(known, w) for w in words)
    ):
        return None
    return _Name(quantities[0], "".join(parts), "".join(axes), frequency, unit[1] if unit else "")


@dataclass(frozen=True, eq=False)
class Motion:
    """One quantity at the vertices of a surface, in SI units."""

    name: str
    quantity: str
    vertices: Array
    triangles: Array
    frequencies: Array
    """Rising. It is empty if the files name none."""
    values: Array
    """Shape (frequencies or 1, vertices, 3), or with 1 in place of 3 along the normal."""

    @classmethod
    def read(cls, paths: Sequence[Path], unit: str) -> Motion:
        """Read files of one surface. ``unit`` is that of its coordinates, and of values that name none."""
        if unit not in UNITS:
            raise InputError(f"unit must be one of {', '.join(UNITS)}; got {unit!r}")
        if not paths:
            raise InputError("give one or more VTU files")
        shapes: dict[float | None, Array] = {}
        for k, path in enumerate(paths):
            soup, arrays, fields = read_values(path)
            stated = [
                value for key, value in fields.items() if re.fullmatch(r"freq\w*\W*(hz\W*)?", key.lower())
            ]
            own = float(stated[0][0]) if stated and len(stated[0]) == 1 else None
            kind, found = _shapes(path, arrays, own, unit)
            if not k:
                first, quantity = soup, kind
            size = np.ptp(first.vertices, axis=0).max()
            same = soup.vertices.shape == first.vertices.shape and kind == quantity
            if not same or abs(soup.vertices - first.vertices).max() > 1e-5 * size:
                raise InputError(f"{path} and {paths[0]} differ in their points or in their quantity")
            if found.keys() & shapes.keys() or (
                None in found.keys() | shapes.keys() and (k or len(found) > 1)
            ):
                raise InputError(
                    f"{path} repeats a frequency or names none; give each its own, as 250Hz in the name of"
                    " the array or of the file, or in a field 'frequency'"
                )
            shapes |= found
        if len({shape.shape for shape in shapes.values()}) > 1:
            raise InputError(f"{paths[0]} mixes vectors and normal components. {_REMEDY}")
        frequencies = sorted(key for key in shapes if key is not None)
        values = np.array([shapes[key] for key in frequencies] or [shapes[None]])
        nodes, triangles = with_midside_nodes(first)
        triangles = triangles[spatial.areas((nodes @ first.vertices)[triangles]) > 1e-14 * size**2]
        used, triangles = np.unique(triangles, return_inverse=True)
        vertices = UNITS[unit] * (nodes[used] @ first.vertices)
        values = np.array([nodes[used] @ each for each in values])
        if not np.isfinite(values).all() or not values.any():
            raise InputError(f"the {quantity} in {paths[0]} is not finite, or is zero on its whole surface")
        name = paths[0].name + f" and {len(paths) - 1} more" * (len(paths) > 1)
        return cls(name, quantity, vertices, triangles.reshape(-1, 3), np.array(frequencies), values)


def _shapes(
    path: Path, arrays: dict[str, Array], frequency: float | None, unit: str
) -> tuple[str, dict[float | None, Array]]:
    """Return the quantity of a file, and its values at each frequency."""
    names = {key: name for key in arrays if (name := _understood(key))}
    if frequency is None and any(name.frequency is None for name in names.values()):
        frequency = _frequency(path.stem)
    scalars = [key.lower() for key in arrays if arrays[key].shape[1] == 1]
    if len({letter for key in scalars for letter in re.findall(r"(?<![a-z])[uvw](?![a-z])", key)}) > 1:
        raise InputError(
            f"u, v and w in {path} may be components or quantities; name them like ux_re, or vx_re"
        )
    # Of several quantities, the first that has an imaginary part is taken.
    ranked = sorted(
        names.values(), key=lambda name: (name.part != "im", list(_QUANTITIES).index(name.quantity))
    )
    if not ranked or (ranked[0].part != "im" and any(name.part == "polar" for name in ranked)):
        listed = ", ".join(map(repr, list(arrays)[:8])) or "none"
        raise InputError(
            f"{path} holds no motion that is understood; its point arrays are: {listed}. {_REMEDY}"
        )
    quantity = ranked[0].quantity
    names = {key: name for key, name in names.items() if name.quantity == quantity and name.part != "polar"}
    if {name.part for name in names.values()} == {"", "im"}:
        # Kratos marks the imaginary part alone.
        names = {key: name._replace(part=name.part or "re") for key, name in names.items()}
    names = {key: name for key, name in names.items() if name.part} or names
    # A vector makes its normal component, and its own components, needless.
    names = {key: name for key, name in names.items() if arrays[key].shape[1] == 3} or names
    names = {key: name for key, name in names.items() if name.axis} or names
    groups: dict[float | None, dict[tuple[str, str], Array]] = {}
    for key, name in names.items():
        group = groups.setdefault(frequency if name.frequency is None else name.frequency, {})
        if (name.part, name.axis) in group or arrays[key].shape[1] not in ((1,) if name.axis else (1, 3)):
            raise InputError(f"the array {key!r} of {path} repeats another, or has a wrong size. {_REMEDY}")
        group[name.part, name.axis] = arrays[key] * UNITS[name.unit or unit]
    if unit != "m" and not all(name.unit for name in names.values()):
        warn(
            f"{path.name} names no unit for its {quantity}, so that is read with lengths in {unit}, like its"
            f" points. If it is in metres, say so in each array's name, as in '{quantity}_re (m)'."
        )
    if not any(name.part for name in names.values()):
        warn(
            f"{path.name} has no imaginary part of its {quantity}, so all its points move in or out of phase."
        )
    shapes = {}
    for hertz, group in groups.items():
        parts, axes = (sorted({pair[k] for pair in group}) for k in (0, 1))
        if parts not in ([""], ["im", "re"]) or len(group) < len(parts) * len(axes):
            raise InputError(f"{path} lacks a real or an imaginary part of its {quantity}. {_REMEDY}")
        shapes[hertz] = sum(
            values * (1j if part == "im" else 1 + 0j) * (np.eye(3)["xyz".index(axis)] if axis else 1)
            for (part, axis), values in group.items()
        )
    return quantity, shapes  # type: ignore[return-value]
