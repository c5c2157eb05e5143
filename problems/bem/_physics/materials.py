"""What a material's table holds, and the impedance of each of its rows."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from paramsolve import Array

from . import terms
from .curves import Curve, radians, require
from .terms import ABSORPTION, ADMITTANCE, IMAGINARY, IMPEDANCE, NORMALIZED, PHASE, REAL, REFLECTION

_REMEDY = (
    "State the quantity in a heading above the rows, such as 'Hz, Re Z, Im Z' for a normalized impedance, "
    "'Hz, Re Z (Pa s/m), Im Z (Pa s/m)', 'kHz, Re Y, Im Y' for an admittance, 'Hz, |R|, phase (deg)' for a "
    "reflection factor, or 'Hz, absorption'"
)


class Material(NamedTuple):
    """The impedance is the pressure over the velocity. A text is empty where the table does not say."""

    frequencies: Array
    pressure: Array
    velocity: Array
    quantity: str
    unit: str
    convention: str
    account: str
    """How the rows were read, in words."""


def read_material(path: Path) -> Material:
    """Read a file, or refuse the line that is in doubt."""
    if not (curve := Curve(path, _REMEDY)).table.heading:
        _imply(curve)
    chosen = curve.choose()
    for k, label in ((k, terms.of_heading(curve.cells[k])) for k in chosen):
        for word in label["unknown"] + label["hertz"] + label["part"][1:] + ["db"] * ("dB" in label["scale"]):
            raise curve.refusal(f"has {word!r} in {curve.cells[k]!r}, which is not understood")
    named = curve.said("quantity", chosen, besides=ABSORPTION)
    polar = curve.said("part", chosen[1:], False) == PHASE
    unit = curve.said("unit", chosen, named in ("", IMPEDANCE, ADMITTANCE))
    quantity = named or (ADMITTANCE if unit == terms.PER_RAYL else IMPEDANCE)
    allowed = {IMPEDANCE: [*terms.RAYLS], ADMITTANCE: [terms.PER_RAYL]}.get(quantity, [])
    unit, absorbs = allowed[0] if unit == "SI" and allowed else unit, quantity == ABSORPTION
    angle, percent = curve.said("angle", chosen, polar), curve.said("percent", chosen, absorbs)
    if quantity == terms.OTHER or (absorbs and curve.said("diffuse", chosen)):
        raise curve.refusal("stands for no impedance, reflection or absorption at normal incidence")
    for odd in {unit * (unit not in allowed), angle * (not polar), percent * (not absorbs)} - {
        "",
        NORMALIZED,
    }:
        raise curve.refusal(f"is said to be in {odd}, which does not fit its {quantity}")
    hertz, frequencies, numbers, rows = curve.values(chosen)
    if len(chosen) < 2 and not (chosen and absorbs != np.iscomplexobj(numbers)):
        raise curve.refusal("names no quantity in full: two parts, complex numbers, or an absorption")
    values, form = numbers @ [1, 1j][: len(chosen)], "real and imaginary part"
    if absorbs:
        values = values / [100 if percent and "%" not in row.cells[chosen[0]] else 1 for row in rows]
        why = "has an absorption outside 0 to 1, as of a reverberation room; head a percentage with (%)"
        require((values >= 0) & (values <= 1), rows, why)
        values, form = np.sqrt(1 - values) + 0j, "at normal incidence, as a real impedance,"
    elif polar:
        require(numbers[:, 0] >= 0, rows, "has a negative magnitude; give a plain number, not decibels")
        # A passive impedance turns by a quarter at most, and a reflection factor by a few turns.
        phases = radians(numbers[:, 1], angle, 4 if quantity == REFLECTION else 1, rows)
        values, form = numbers[:, 0] * np.exp(1j * phases), f"magnitude and phase in {angle or 'degrees'}"
    ratios: dict[str, Any] = {IMPEDANCE: (values * terms.RAYLS.get(unit, 1), 1), ADMITTANCE: (1, values)}
    pressure, velocity = np.broadcast_arrays(*ratios.get(quantity, (1 + values, 1 - values)))
    if (abs(velocity) <= 1e-12 * abs(pressure)).any():
        require(pressure != 0, rows, "is soft, and another row is rigid; no curve joins the two")
    low, high = frequencies[[0, -1]] / terms.HERTZ[hertz]
    form += f" in column {' and '.join(str(k + 1) for k in chosen)}; {len(rows):,} rows, {low:g} to {high:g}"
    return Material(frequencies, pressure, velocity, quantity, unit, curve.convention, f"{form} {hertz}")


def _imply(curve: Curve) -> None:
    """Take the labels that go without saying, unless a note may be a heading that says otherwise."""
    quantity, parts, width = curve.said("quantity", []), list[str](), len(curve.table.rows[0].cells)
    for line in curve.table.notes:
        label = terms.of_heading(line.text.lstrip("% "))
        # Prose has "real" and "resistance" too.
        parts += (own := [] if label["part"] == [REAL] and label["unknown"] else label["part"])
        fits = curve.table.split(line, lambda cells: len(cells) == width) and not re.search(r"\d", line.text)
        about = fits or own or re.match(r"(?i)\W*k?hz\b", line.text)
        agrees = not label["unknown"] and label["quantity"] in ([], [quantity or IMPEDANCE])
        if (about and not agrees) or parts != [REAL, IMAGINARY][: len(parts)]:
            raise curve.refusal("is not understood as a heading", line)
    curve.imply(["f", ABSORPTION] if quantity == ABSORPTION else ["f", REAL, IMAGINARY])
