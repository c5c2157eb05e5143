"""The values of options that take [REGION=]VALUE."""

from __future__ import annotations

import glob
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from paramsolve import InputError

from .. import bem

_PER_TIME = {"": "displacement", "/s": "velocity", "/s2": "acceleration"}
_DRIVE = re.compile(rf"(.*?[\d.ij)])({'|'.join(bem.UNITS)})(/s2?|)")


def pairs(given: tuple[str, ...], parse: Callable[[str], Any]) -> list[tuple[str, Any]]:
    """Return the region of each text, which may be empty, and its value."""
    # A region's name and a file's path may both hold an equals sign.
    cuts = [
        -1 if text.startswith("@") else text.find("=@") if "=@" in text else text.rfind("=") for text in given
    ]
    return [(text[: max(cut, 0)], parse(text[cut + 1 :])) for text, cut in zip(given, cuts, strict=True)]


def by_region(flag: str, given: tuple[str, ...], parse: Callable[[str], Any]) -> Any:
    """Return one value for the whole surface, or a mapping by region."""
    return _one_each(flag, pairs(given, parse))


def _one_each(flag: str, found: list[tuple[str, Any]]) -> Any:
    values = dict(found)
    if len(values) < len(found) or ("" in values and len(values) > 1):
        raise InputError(
            f"the values of {flag} overlap; give it once for each region, or once without a region"
        )
    return values.get("", values)


def number(text: str) -> complex:
    """Read a real or a complex number."""
    try:
        value = complex(re.sub("i$", "j", text.replace(" ", "")))
    except ValueError:
        raise InputError(f"{text!r} is not a number; write one like 2.5 or 2-1.5j") from None
    return value if value.imag else value.real


def fluid(text: str) -> bem.Fluid:
    """Read C,RHO[,LOSS]."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(
            f"{text!r} is not a fluid; write its sound speed and density, such as 1570,1070, with points for"
            " decimals. A third number is its loss"
        )
    return bem.Fluid(*numbers)


def impedance(text: str) -> bem.Impedance:
    """Read a number, or @FILE."""
    return bem.Impedance.read(text[1:]) if text.startswith("@") else bem.Impedance(number(text))


def is_file(text: str) -> bool:
    """Return whether a value of --drive names a file."""
    return text.startswith("@") or "=@" in text or text.lower().endswith((".vtu", ".vtp"))


def drive(given: tuple[str, ...], along: Any, unit: str) -> bem.Drive:
    """Return the one drive of all values of --drive. The files of a region are read together."""
    files: dict[str, list[str]] = {}
    found = []
    for region, text in pairs(given, str):
        if is_file(text):
            name = text.removeprefix("@")
            files.setdefault(region, []).extend(
                ([] if Path(name).exists() else sorted(glob.glob(name))) or [name]
            )
        else:
            found.append((region, _uniform(text, along)))
    if along and not found:
        raise InputError("--along is for a --drive with a number; a file has its own directions")
    found += [(region, bem.Drive.read(paths, unit)) for region, paths in files.items()]
    drives = _one_each("--drive", found)
    return drives if isinstance(drives, bem.Drive) else bem.Drive(drives)


def _uniform(text: str, along: Any) -> bem.Drive:
    plain = re.sub(r"[\s^*]", "", text).replace("\N{SUPERSCRIPT TWO}", "2").replace("\N{MICRO SIGN}", "u")
    match = _DRIVE.fullmatch(plain)
    amplitude, length, time = match.groups() if match else (plain, "m", "/s")
    try:
        value = number(amplitude)
    except InputError:
        raise InputError(
            f"{text!r} is no drive; write a velocity like 1mm/s, an acceleration like 10m/s2, a displacement"
            " like 0.5mm, or @FILE.vtu"
        ) from None
    return bem.Drive(value * bem.UNITS[length], _PER_TIME[time], along)  # type: ignore[arg-type]
