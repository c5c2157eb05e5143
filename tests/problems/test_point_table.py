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
        "x,y,z\n10,-20,150,front\n0,0,2.5\n",
        "name,x,y,z\nMic #1,10,-20,150\nMic #2,0,0,2.5\n",
        "name,x,y,z\n#1,10,-20,150\n#2,0,0,2.5\n",
        "#,x,y,z\n1,10,-20,150\n# 2,7,7,7\n3,0,0,2.5 # the top\n",
        "x,y,z,label\n10,-20,150,FL\n0,0,2.5,FT\n",
        "x,y,z,seat\n10,-20,150,L\n0,0,2.5,M\n",
        "x,y,z,seat\n10,-20,150,mm\n0,0,2.5,mm\n",
        "x y z name\n10 -20 150 front left\n0 0 2.5 Mic 2\n",
        'name x y z\n"Mic 1" 10 -20 150\n"Mic 2" 0 0 2.5\n',
        "Mic 1 10 -20 150\nMic 2 0 0 2.5\n",
        "Microphone positions / mm\nx,y,z\n100,-200,1500\n0,0,25\n",
        "Positions [m]\nx,y,z\n0.1,-0.2,1.5\n0,0,0.025\n",
        "x,y,z\n100,-200,1500\n0,0,25\nAll sizes in millimetres\n",
        "Mics in room M, 2 m from the wall, on a 50 mm grid\nx,y,z\n10,-20,150\n0,0,2.5\n",
        "x in mm y in mm z in mm\n100 -200 1500\n0 0 25\n",
        "# Quarter-inch mics at the foot of the stairs, by MM\nx,y,z\n10,-20,150\n0,0,2.5\n",
        "# Positions in mm, rev 2 2024\nx y z\n100 -200 1500\n0 0 25\n",
        "Zmm,Ymm,Xmm\n1500,-200,100\n25,0,0\n",
        "x,y,z,,Units: mm\n100,-200,1500\n0,0,25\n",
        '# x forward, y left, z up\n# a "draft\nfrom,x,y,z\n# old,9,9,9\na,10,-20,150\nb,0,0,2.5\n',
        "# Rectangle grid v2\n10 -20 150\n0 0 2.5\n",
        ",x,y,z\n0,10,-20,150\n1,0,0,2.5\n",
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
        ('"x" "y" "z"\n"1" 0.5 1.5 2.5\n"2" 3.5 4.5 5.5\n', "4 cells under a heading of 3"),
        ("x,y,z\n0,5,1,5,2,5\n", "decimal commas"),
        ("x,y,z,name\n0,5,1,2,front\n", "decimal commas"),
        ("name x y z\nMic 1 0.5 1.5 2.5\n", "quote names"),
        ("id x y z gain\n1 0.5 1.5 2.5 1\n0.5 1.5 2.5 1\n", "4 cells"),
        ("0,1,2\n1.5,2.5,3.5\n", "numbers of the columns"),
        ("name,x,y,z\na,1,2,3\n#b,4,5,6\n", "may be a row with this name"),
        ('name,x,y,z\n"a,1,2,3\nb",4,5,6\n', "close it"),
        ("x,y,z\n5,,\n1,2,3\n", "line 2"),
        ("name,x,y,z\na,1,2,3\nb,n/a,n/a,n/a\n", "line 3"),
        ("100,200,300,mm\n0,0,25,mm\n", "name or in a unit"),
        ("Positions in yards\nx,y,z\n1,2,3\n", "not understood"),
        ("Room in m, positions in mm\nx,y,z\n1,2,3\n", "two units"),
        ("# Accuracy (mm): 2\nx,y,z\n1,2,3\n", "may state the unit"),
        ("px_mm,py_mm,pz_mm\n1,2,3\n", "does not name"),
        ("x,y,z\n1,2,3\n4,5,6\n3 4 1.4\n", "other separators"),
        ("Date,2024,1,5\n1,2,3\n", "line 2"),
        ("name,x,y,z\n1,1,2,3\n#2,4,5,6\n", "may be a row with this name"),
        ("Mic No. x y z gain\n1 0.5 1.5 1.2 7\n", "5 cells under a heading of 6"),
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
