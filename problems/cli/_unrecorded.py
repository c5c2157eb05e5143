"""The results in a folder of the first two releases, which kept no record of them."""

from __future__ import annotations

import re
from pathlib import Path

UNFINISHED = ".unfinished"
"""With this file they marked a folder that they were still writing."""

_HERTZ = r"-[\d.e+-]+Hz"
# The exact names of files that say who wrote them, and what stands near their start.
_SIGNED = {
    r"summary\.json": rb'^\{\s*"paramsolve":',
    r"(response|mesh_error|far_field|pressure|radiation)\.csv": rb"^wavenumber,frequency_hz,",
    r"(response|poles)\.csv": rb"^frequency_hz,omega,(residual|damping_ratio),",
    r"comparison\.csv": rb"^method,solves,",
    r"history-\d+-[a-z0-9-]*\.csv": rb"^piece,kind,shift,",
    r"polars/polar_(hor|ver)[+-]\d{3}(\.\d+)?\.frd": rb"^\* paramsolve:",
}
_PLOT, _STORED = rb"(?s)^\x89PNG.*Matplotlib", rb"(?s)^\x89HDF.*paramsolve"
# Others count only if a signed file holds some text.
_WITNESSED = {
    ("summary.json", b"boundary"): {
        rf"(response|(directivity|slice){_HERTZ})\.png": _PLOT,
        rf"surface{_HERTZ}\.vtu": rb"created by meshio",
        r"sweep\.h5": _STORED,
    },
    ("summary.json", b'"radiator":'): {r"(radiation|directivity-(horizontal|vertical))\.png": _PLOT},
    ("summary.json", b'"impulse":'): {r"impulse\.png": _PLOT, r"impulse\.wav": rb"^R(IFF|F64)"},
    ("summary.json", b'"signal":'): {r"signal\.png": _PLOT, r"signal\.wav": rb"^R(IFF|F64)"},
    ("summary.json", b'"head":'): {r"(hrtf|ears)\.png": _PLOT, r"hr(tf|ir)\.sofa": rb"^\x89HDF"},
    ("poles.csv", b""): {r"bode\.png": _PLOT, r"(model|outputs)\.h5": _STORED},
    ("comparison.csv", b""): {r"(convergence|range)\.png": _PLOT},
}


def _matching(out: Path, kinds: dict[str, bytes]) -> list[str]:
    found = []
    for path in [*out.glob("*"), *out.glob("polars/*")]:
        name = path.relative_to(out).as_posix()
        if (marks := [mark for names, mark in kinds.items() if re.fullmatch(names, name)]) and path.is_file():
            with path.open("rb") as file:
                start = file.read(1024)
            found += [name] * any(re.search(mark, start) for mark in marks)
    return found


def earlier_results(out: Path) -> list[str]:
    """Return the names of the files that have both the name and the content of a result."""
    found, unfinished = _matching(out, _SIGNED), (out / UNFINISHED).exists()
    for (witness, text), kinds in _WITNESSED.items():
        if unfinished or (witness in found and text in (out / witness).read_bytes()):
            found += _matching(out, kinds)
    return sorted(set(found))
