"""Tables as people save them."""

import contextlib
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from any_table import read_table
from hypothesis import given, settings
from hypothesis import strategies as st
from interpolet._files.workbooks import LARGEST, workbook
from interpolet._files.writing import format_table

CLEAN = "id,Höhe\n1,0.5\n2,-1250.0\n"


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(encoding)
            for encoding in (
                "utf-8",
                "utf-8-sig",
                "utf-16",
                "utf-16-be",
                "utf-32",
                "cp1252",
                "cp850",
                "mac_roman",
            )
        ),
        *(
            text.encode()
            for text in (
                CLEAN.replace("\n", "\r\n"),
                CLEAN.replace("\n", "\r"),
                "id;Höhe\n1;0,5\n2;-1250,0\n",
                "sep=;\nid;Höhe\n1;0,5\n2;-1.250,0\n",
                'id,Höhe\n1,"0,5"\n2,"-1250,0"',
                "id\tHöhe\n1\t0.5\n2\t-1250\n",
                "  id    Höhe\n   1  5.0D-01\n   2 -1.25d+03\n",
                "Results with id and Höhe\nid Höhe\n1 .5\n2 -1250\n",
                "# id Höhe\n1 .5\n2 -1250\n",
                "Results, second try\n\nnote,HÖHE,ID\nok,0.5,1\n,,\n\nslow,-1250,2.0\n\n",
                ",id,Höhe,\n0,1,0.5,\n1,2,-1250,\n",
            )
        ),
    ],
)
def test_the_same_as_a_clean_file(content):
    assert read_table(content, "t", ["id", "Höhe"]).values.tolist() == [[1, 0.5], [2, -1250]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,y\n1,0,5\n", "line 2.*decimal commas"),
        ("id,y\n\n1,abc\n", r"line 3, column 2 \(y\)"),
        ("id\ty\n1\t1,250\n", "ambiguous"),
        ("id,y,y\n1,2,3\n", "both called"),
        ("id,z\n1,2\n", "no header with the column 'y'"),
        ("id  y  z\n1     3\n", "ambiguous"),
        ("id   y     t     note\n1          0.5   solver diverged\n", "ambiguous"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_doubt_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        read_table(text.encode(), "t", ["id", "y"])


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    st.sampled_from(["y", "=1+1", "a,b", 'say "x"', "-T", "@x"]),
)
def test_written_tables_round_trip_and_hold_no_formula(values, name):
    text = format_table([name, "id"], [[value, 1] for value in values])
    assert text.lstrip('"')[0] not in "=+-@"
    assert read_table(text.encode(), "t", [name, "id"]).values[:, 0].tolist() == values


@settings(max_examples=400)
@given(
    st.one_of(st.binary(), st.text('0123456789.,;\t \n\r"eD-#\x00').map(str.encode)),
    st.sampled_from([b"id,y\n", b"id;y\n", b"id y\n", b""]),
)
def test_any_bytes_give_a_table_or_a_value_error(body, header):
    with contextlib.suppress(ValueError):
        table = read_table(header + body, "t", ["id", "y"])
        assert np.shape(table.values) == (len(table.lines), 2)


def test_headings_may_carry_units_and_a_refusal_shows_them():
    assert read_table(b"span [m],Re (-)\n9.5,3\n", "f", ["Re", "span"]).values.tolist() == [[3, 9.5]]
    assert read_table(b"span [m]\n9.5\n", "f", ["span"]).values.tolist() == [[9.5]]
    assert read_table(b"y [N] span [m]\n1 9.5\n", "f", ["span"]).values.tolist() == [[9.5]]
    with pytest.raises(ValueError, match=r"'chord \[m\]'"):
        read_table(b"chord [m],y\n1,2\n", "f", ["span"])
    with pytest.raises(ValueError, match="both called"):
        read_table(b"span [m],span [ft]\n1,3\n", "f", ["span"])


@pytest.mark.parametrize(
    ("name", "heading", "is_noted"),
    [
        ("span", "span [mm]", True),
        ("p [MPa]", "p [mPa]", True),
        ("p [MPa]", "P [MPa]", False),
        ("span", "SPAN", False),
    ],
)
def test_units_that_a_name_does_not_have_get_a_note(name, heading, is_noted):
    table = read_table(f"{heading}\n9.5\n", "f", [name])
    assert table.values.tolist() == [[9.5]]
    note = f"reading {heading!r} as {name!r}; units are not converted"
    assert table.notes == [note] * is_noted


@pytest.mark.parametrize("cell", ["#REF!", "#NAME?", "#####"])
def test_a_spreadsheet_s_error_is_no_comment(cell):
    with pytest.raises(ValueError, match="line 3"):
        read_table(f"a,b\n1,1\n{cell},2\n".encode(), "f", ["a", "b"])


def test_workbooks_keep_text_as_text_and_numbers_whole():
    content = workbook(["=1+1", "y"], [[0.1 + 0.2, 1234.5]])
    assert openpyxl.load_workbook(io.BytesIO(content)).active["A1"].data_type == "s"
    assert read_table(content, "f", ["y", "=1+1"]).values.tolist() == [[1234.5, 0.1 + 0.2]]


def test_a_formula_without_a_value_is_no_gap():
    book = openpyxl.Workbook()
    for row in (["Results"], ["id", "y"], [1, "=2*3"]):
        book.active.append(row)
    book.save(content := io.BytesIO())
    with pytest.raises(ValueError, match=r"line 3, column 2 \(y\).*never calculated"):
        read_table(content.getvalue(), "f", ["id", "y"])


def test_a_huge_workbook_is_refused_before_it_is_unpacked():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(LARGEST + 1))
    with pytest.raises(ValueError, match="200 MiB allowed"):
        read_table(content.getvalue(), "f", ["id"])
