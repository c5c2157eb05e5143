"""Any table, however it is saved and whatever its labels say, gives the clean file's numbers."""

import csv
import io
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from paramsolve import InputError
from paramsolve.problems._point_table import read_points
from paramsolve.problems.bem import Impedance
from paramsolve.problems.bem._physics.spectra import as_spectrum
from paramsolve.problems.mesh import UNITS

ROWS = np.array([[100, 2.5, -1.25], [500, 1.75, 0.5], [2000, 1.5, 0.25]])
GAINS = ROWS[:, 1] + 1j * ROWS[:, 2]
KINDS = {
    "points": (["x (mm)", "y (mm)", "z (mm)"], lambda path: 1000 * read_points(path, UNITS, "m"), ROWS),
    "material": (["Hz", "Re Z", "Im Z"], lambda path: [*map(Impedance.read(path).value, ROWS[:, 0])], GAINS),
    "spectrum": (["Hz", "re", "im"], lambda path: as_spectrum(path, "+iwt")(ROWS[:, 0]), GAINS),
}
WORDS = [
    "Mic #1",
    "#2",
    "M",
    "FT",
    "mm",
    "in",
    "kHz",
    "rad",
    "x",
    "7",
    "1 2",
    "a, b",
    "a;b",
    '5" cone',
    "50 %",
]
WORDS += [
    "Größe",
    "° C",
    "exp(-iwt)",
    "n/a",
    "",
    "Total",
    "* star",
    "// two",
    "1,5",
    "two\nlines",
    "admittance",
]
LABELS = st.lists(st.sampled_from(WORDS) | st.text("abMm #;,.-1\"'%", max_size=6), min_size=3, max_size=3)


@settings(max_examples=300)
@given(
    st.sampled_from(list(KINDS)),
    LABELS,
    st.integers(0, 3),
    st.sampled_from([",", ";", "\t", " "]),
    st.booleans(),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    st.sampled_from(["", "Run 3 of May 2024\n\n", "# made by the lab\n"]),
)
def test_labels_change_nothing(tmp_path_factory, kind, labels, place, separator, commas, encoding, title):
    heading, read, expected = KINDS[kind]
    # Among running numbers, #2 is the second row commented out.
    assume(place or not any(label.strip("' -.%").isdigit() or label == "1,5" for label in labels))
    assume(place or not any(re.match(r" *# +[a-zM]", label) for label in labels))
    rows = [heading, *([f"{x:g}".replace(".", "," if commas else ".") for x in row] for row in ROWS)]
    text, path = io.StringIO(title), tmp_path_factory.getbasetemp() / "table.csv"
    text.seek(0, io.SEEK_END)
    csv.writer(text, delimiter=separator).writerows(
        [*row[:place], label or "-" * (separator == " "), *row[place:]]
        for row, label in zip(rows, ["note", *labels], strict=True)
    )
    path.write_bytes(text.getvalue().encode(encoding))
    try:
        assert read(path) == pytest.approx(expected)
    except InputError as error:
        # Only the start of a line can make it a comment, or a sum of the others.
        assert "may be a row with this name" in str(error)
        assert place == 0 and any(label.lstrip().startswith((*"#%*/", "Total")) for label in labels)
