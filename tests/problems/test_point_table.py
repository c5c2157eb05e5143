"""Tables of points."""

import numpy as np
import pytest

import paramsolve as ps
from paramsolve.problems._point_table import read_points
from paramsolve.problems.mesh import UNITS


def read(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    return read_points(tmp_path / "a.csv", UNITS, "cm")


@pytest.mark.parametrize(
    "text",
    [
        "10 -20 150\n0 0 2.5\n",
        "# x y z\n1 10 -20 150\n2 0 0 2.5\n",
        "front,10,-20,150\ntop,0,0,2.5\n",
        "Microphones of 3 May\n\nname;Z [mm];X [mm];Y [mm];gain\nm1;1500;100;-200;1\nm2;25,0;0;0;1\n",
        "x_m,y_m,z_m\n0.1,-0.2,1.5\n0,0,0.025\n",
        "x (m) y (m) z (m)\n0.1 -0.2 1.5\n0 0 0.025\n",
        "% Length unit: mm\n% x y z\n100 -200 1500\n0 0 25\n",
        "Coordinates in metres\n0.1,-0.2,1.5\n0,0,0.025\n",
        "x,y,z,unit\n100,-200,1500,mm\n0,0,25,mm\n",
        "x,y,z\n10,-20,150,1\n0,0,2.5,2\n",
        "x,y,z\nmm,mm,mm\n100,-200,1500\n0,0,25\n",
        '"Points:0","Points:1","Points:2"\n10,-20,150\n0,0,2.5\n',
    ],
)
def test_forms_of_two_points(tmp_path, text):
    assert read(tmp_path, text) == pytest.approx(np.array([[0.1, -0.2, 1.5], [0, 0, 0.025]]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no points"),
        ("1,2\n3,4\n", "has 2 numbers"),
        ("1,2,3,4\n5,6,7,8\n", "does not count"),
        ("1,2,3\n5,x,7\n", "line 2"),
        ("Azimuth and elevation of all\n0,0,1\n", "angles"),
        ("id,x,y\n1,0,1\n", "does not name"),
        ("a,1,2,3\nTotal,1,2,3\n", "no point"),
        ("x (yd),y (yd),z (yd)\n0,0,1\n", "unit that is not understood"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    with pytest.raises(ps.InputError, match=cause):
        read(tmp_path, text)
