"""The freedoms that Abaqus's "Input Syntax Rules" give a writer."""

from pathlib import Path

import pytest

from escodegen import InputError
from tests.cases import FAULTS
from tests.mesh.test_formats import describe

ROW = (FAULTS / "abbreviated_generate.inp").read_text()


def changed(old, new):
    assert old in ROW
    Path("row.inp").write_text(ROW.replace(old, new))
    return "row.inp"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (", GEN", ", gener"),
        (", GEN", ",\n  GENERATE"),
        ("*ELEMENT, TYPE", "*ELEMENT,\n TYPE"),
        ("*ELSET, ELSET=", "*EL SE, ELS = "),
        ("*ELEMENT, TYPE=CPS4", "*Elem, ty=CPS 4"),
        ("*SURFACE, NAME=floor", "*SURF, NA=floor, TYPE=ELE"),
        ("*SURFACE, NAME=floor\nrow, S1", "*NSE, NS=floor, GEN\n1, 4,\n*SURF, NAME=floor, TYPE=NO\nfloor"),
        ("*NODE\n1, 0, 0\n2, 1, 0", "*NODE, SYS=RECT\n1,\n2, 1.,,,"),
        ("5, 0, 1", "5,, 1."),
        ("*SURFACE", "*AMPLITUDE, NAME=a, INPUT=a.txt\n*NODE OUTPUT\nU\n*SURFACE"),
    ],
)
def test_a_row_of_squares_is_read_however_it_is_written(old, new):
    facts = describe(changed(old, new))
    assert (facts["volume"], facts["boundaries"]["floor"]) == (3, 3)


@pytest.mark.parametrize("name", ["empty_field.inp", "orientation.inp"])
def test_a_unit_square(name):
    assert describe(FAULTS / name)["volume"] == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("*SURFACE", "*INCL, INP=more.inp\n*SURFACE", "is not supported"),
        ("*NODE", "*NODE, SYS=C", "is not supported"),
        (", GEN", ", GEN, IN", "may be INSTANCE or INTERNAL"),
    ],
)
def test_a_short_word_hides_nothing(old, new, message):
    with pytest.raises(InputError, match=message):
        describe(changed(old, new))
