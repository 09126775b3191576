"""The table among all else that a file has; and what the reader says that it left out."""

import datetime as dt
import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from any_table import read_table
from interpolet._files import bulk, decoding

ROWS = [[1, 10], [2, 20], [3, 35]]
MAP = [[1000, 10, 1], [1000, 20, 2], [2000, 10, 3], [2000, 20, 4]]


def values(content, names=("x", "y"), **arguments):
    return read_table(content, "f", list(names), **arguments).values.tolist()


def as_bytes(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def book_of(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return book


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        ("x,y\nmm,N\n1,10\n2,20\n3,35\n", "2 ('mm,N')"),
        ("x,y\n[1/s],(m2)\nfloat,float\n1,10\n2,20\n3,35\n", "2-3"),
        ("x,y\n1/s,\n1,10\n2,20\n3,35\n", "2"),
        ("x,y,z\nm,1,kg\n1,10,0\n2,20,0\n3,35,0\n", "2"),
        ("x y\n[mm] [N]\n---- ----\n1 10\n2 20\n3 35\n", "2-3"),
        ("Operator,Ann\nSignal,y\nRate,100\n\n[Data]\nx,y\n1,10\n2,20\n3,35\n[End]\n", "1-5"),
        ("x,y\nBEGIN_DATA\n1,10\n2,20\nrestart\n3,35\nEND_DATA\n", "5 ('restart') and 7"),
        ('TITLE = "a"\nVARIABLES = "x", "y"\nZONE I=3, F=POINT\n1 10\n2 20\n3 35\n', "3"),
        ('VARIABLES = "x" "y"\nZONE T="a"\n1 10\n2 20\n3 35\n', "2"),
        ("Model: y = b1*x\n\nData:   y     x\n   10E0   1E0\n   20E0   2E0\n   35E0   3E0\n", "1"),
        (
            "%eval_id interface x      y\n1        NO_ID     1      10\n2 NO_ID 2 20\n3 NO_ID 3 35\n",
            "'eval_id'",
        ),
        ("% Model\n% x    y\n1    10\n2    20\n3    35\n", "1"),
        ("# x, y\n1 10\n2 20\n# done\n3 35\n", "4"),
        ("| x | y |\n|---|---|\n| 1 | 10 |\n| 2 | 20 |\n| 3 | 35 |\n", "2"),
        ("```csv\nx,y\n1,10\n2,20\n3,35\n```\n", "6"),
        ("x (rpm, in), y [N, out]\n1,10\n2,20\n3,35\n", "units are not converted"),
        ('"x\n[m]",y\n1,10\n2,20\n3,35\n', "units are not converted"),
        ("x,y\n1,10\n#9,90\n2,20\n3,35\n", "3 ('#9,90')"),
        ("x,y\n1,10\n2,20\n3,35\nTotal,65\n", "5 ('Total,65')"),
        ("run,x,y\na,1,10\nb,2,20\nc,3,35\n\nMean,2,21\nMax,3,35\n", "6-7"),
        ("x,y,z\n1,10,0\n2,20,0\n3,35,0\n\nPoints,3\nEnd time: 12:00\n", "6-7"),
        ("x,y\n1,10\n2,20\nx,y\nm,N\n3,35\n", "4-5"),
        ("t\tv\n" + "0\t1\n" * 300 + "SWEEP\tTABLE\nx\ty\n1\t10\n2\t20\n3\t35\n", "1-302"),
        ("x\ty\n1\t10\n2\t20\n3\t35\nREST\tTABLE\nt\tv\n0\t1\n", "5-7"),
        ("x,y\n1,10\n2,20\n3,35\n\nt,v\n0,1\n", "6-7"),
        ("x,y\n1,10\n2,20\n3,35\nt,v,w\n0,1,2\n", "5-6"),
        ("\tx\ty\n\t#\tN\n\t1\t10\n\t2\t20\n\t3\t35\nEOC\t0.3\tVolts\n", "6"),
        ("x,y\n1,10\n2,20\n# x,y\n3,35\n(3 rows)\n", "4 ('# x,y') and 6"),
        ('"x" "y"\n"1" 1 10\n"2" 2 20\n"3" 3 35\n', "1 (no heading)"),
        ("x,y,note\n1,10,y\n2,20,x\n3,35,\n", "column(s) 'note'"),
        ("\x1b[1mx\x1b[0m,y\0\n1,10\n2,20\n3,35\nend\n", "5"),
    ],
)
def test_the_table_is_found_and_the_rest_is_named(text, left_out):
    table = read_table(text, "f", ["x", "y"])
    assert table.values.tolist() == ROWS
    assert left_out in " ".join(table.notes)
    by_output = read_table(text, "f", ["y"], rest=True, outputs=["y"])
    assert by_output.values[:, 0].tolist() == [10, 20, 35]


def test_a_clean_file_has_no_note():
    assert read_table('x,y\n\n1,"10\n"\n,\n2,20\n', "f", ["x", "y"]).notes == []


@pytest.mark.parametrize(
    ("text", "message", "lines"),
    [
        ("A\nx,y\n7,7\nB\nx,y\n1,10\n2,20\n3,35\n", "--lines with 2-3 or 5-8", [range(5, 9)]),
        ("y,x\n7,7\nx,y\n1,10\n2,20\n3,35\n", "--lines with 1-2 or 3-6", [range(3, 7)]),
        ("A\nx,y\n1,10\nB\nx,y\n2,20\n3,35\n", "2 tables", [range(2, 99)]),
        ("x,y\n1,10\n2,20\n3,35\n\nDeviations\n1,1\n", "--lines 1-5 for the rows above", [range(1, 6)]),
        ("x,y\n1,10\n\nSecond day\n2,20\n3,35\n", "--lines 1- for all", [range(1, 99)]),
    ],
)
def test_two_readings_are_refused_with_the_option_that_settles_them(text, message, lines):
    with pytest.raises(ValueError, match=message):
        values(text)
    assert values(text, lines=lines) == ROWS


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1,10\nfailed,failed\n3,35\n",
        "x,y\n1,10\nfailed,failed\n",
        "x,y\n1,10\n2\n",
        "x,y\n\n1,3 failed\n",
        "x,y\n\nabout 1,10\n2,20\n",
        "x y\n1 10\n***** *****\n",
        "x,y\n\n<0.5,<0.5\n2,20\n",
    ],
)
def test_a_damaged_row_is_refused_and_not_left_out(text):
    with pytest.raises(ValueError, match="line 3"):
        values(text)


def test_labels_that_look_like_comments_or_totals_are_rows():
    def labels(*cells):
        text = "bar,y\n" + "".join(f"{cell},1\n" for cell in cells)
        table = read_table(text, "f", ["y"], rest=True)
        return [table.choices["bar"][int(at)] for at in table.values[:, 1]]

    for cells in (
        ["#4", "M12", "#5"],
        ["#4", "#5"],
        ["idle", "min", "max"],
        ["total", "net", "total"],
        ["304SS", "316SS"],
        ["1A", "2A"],
    ):
        assert labels(*cells) == cells
    assert labels("M12", "#M12", "# M16", "M16") == ["M12", "M16"]
    assert values("bar\n#4\nmean\n", ["bar"], choices={"bar": ["mean", "#4"]}) == [[1], [0]]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["45.2%", "7 %", ""], [0.452, 0.07, np.nan]),
        (["1", "?", "2", "-", "3"], [1, np.nan, 2, np.nan, 3]),
        (["12 mm", "1.5mm"], [12, 1.5]),
        (["$1,200.50", "-$3.25"], [1200.5, -3.25]),
        (["(2.5)", "3.5-", "\uff11\uff12"], [-2.5, -3.5, 12]),
        (["1:30:00", "12:00:00"], [1 / 16, 0.5]),
    ],
)
def test_numbers_in_other_spellings_are_no_labels(cells, expected):
    table = read_table("x\ty\n" + "".join(f"{cell}\t1\n" for cell in cells), "f", ["y"], rest=True)
    assert np.array_equal(table.values[:, 1], expected, equal_nan=True)


@pytest.mark.parametrize(
    "text", ["x;y\n1;950\n2;1.200\n", "x;y\n1;950\n2;1,200\n", "x\ty\n1\t950\n2\t1.200\n"]
)
def test_what_may_be_a_thousands_mark_is_asked_for(text):
    with pytest.raises(ValueError, match=r"line 3.*--decimal"):
        values(text)
    assert {values(text, decimal=mark)[1][1] for mark in ".,"} == {1.2, 1200}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("n\\T,10,20\n1000,1,2\n2000,3,4\n", {}),
        ("Map\n\nn;10;20;\n1000;1,0;2\n2000;3;4\nend\n", {}),
        (",10 Nm,20 Nm,30 Nm\n1000,1,2,\n2000,3,4,\n", {"matrix": ["n", "T"]}),
        ("     10  20\n1000  1   2\n2000  3   4\n", {"matrix": ["n", "T"]}),
        ("0 10 20\n1000 1 2\n2000 3 4\n", {"matrix": ["n", "T"]}),
        (",,Torque\n,,10,20\nSpeed,1000,1,2\n,2000,3,4\n", {"matrix": ["n", "T"]}),
        ("y,1000,2000\n10,1,3\n20,2,4\n", {"matrix": ["T", "n"]}),
    ],
)
def test_a_map_gives_a_row_for_each_cell(text, options):
    assert sorted(values(text, ["n", "T", "y"], outputs=["y"], **options)) == MAP


@pytest.mark.parametrize("corner", ["", "n/T", "y"])
def test_a_map_without_the_names_of_its_axes_is_refused(corner):
    with pytest.raises(ValueError, match="--matrix DOWN ACROSS"):
        values(f"{corner},10,20\n1000,1,2\n2000,3,4\n", ["y"], outputs=["y"], rest=True)


def test_two_maps_are_refused():
    with pytest.raises(ValueError, match="2 maps; pass --lines with 1-3 or 5-7"):
        values("n\\T,10,20\n1000,1,2\n2000,3,4\n\n" * 2, ["y"], outputs=["y"], rest=True)


def test_of_several_sheets_the_open_one_is_read_and_named():
    book = book_of(notes=[["hello"]], draft=[["x", "y"], [7, 7]], final=[["x", "y"], *ROWS])
    with pytest.raises(ValueError, match="'draft' and 'final'; pass --sheet"):
        values(as_bytes(book))
    assert values(as_bytes(book), sheet="Final") == ROWS
    for book["draft"].sheet_state, book.active in (("hidden", 0), ("visible", 2)):
        table = read_table(as_bytes(book), "f", ["x", "y"])
        assert table.values.tolist() == ROWS
        assert table.notes == ["reading f, sheet 'final', and not 'draft'; --sheet says which"]


def test_merged_cells_and_durations_of_a_workbook():
    hours = [dt.timedelta(hours=36), dt.time(6), dt.timedelta(hours=12)]
    book = book_of(runs=[["Title"], ["metal", "cure", "y"], *(["tin", time, 1] for time in hours)])
    for cells in ("A1:C1", "A3:A5", "C3:C4"):
        book.active.merge_cells(cells)
    assert values(as_bytes(book), ["y"], rest=True) == [[1, 0, 1.5], [1, 0, 0.25], [1, 0, 0.5]]


@pytest.mark.parametrize(("stored", "is_stale"), [(0, True), (0, False), (6, True)])
def test_zeros_that_stand_for_formulas_are_no_results(stored, is_stale):
    book = book_of(runs=[["x", "y"], [1, "=A2*6"]])
    book.calculation.fullCalcOnLoad = is_stale
    with (
        zipfile.ZipFile(io.BytesIO(as_bytes(book))) as source,
        zipfile.ZipFile(out := io.BytesIO(), "w") as target,
    ):
        for name in source.namelist():
            target.writestr(
                name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % stored, source.read(name))
            )
    if is_stale and not stored:
        with pytest.raises(ValueError, match="never calculated"):
            values(out.getvalue())
    else:
        assert values(out.getvalue()) == [[1, stored]]


def test_whole_numbers_do_not_settle_the_decimal_mark_of_a_long_file(monkeypatch):
    for name, size in (("SHORTEST", 0), ("_HEAD", 50), ("_TAIL", 50)):
        monkeypatch.setattr(bulk, name, size)
    rows = "1;950\n" * 50
    assert values(f"x;y\n{rows}2;\n{rows}")[49:52] == [
        [1, 950],
        [2, pytest.approx(np.nan, nan_ok=True)],
        [1, 950],
    ]
    with pytest.raises(ValueError, match=r"line 52.*--decimal"):
        values(f"x;y\n{rows}2;1.200\n{rows}")


def test_a_packed_file_is_read_up_to_the_limit(monkeypatch):
    content = gzip.compress(b"x,y\n1,10\n2,20\n3,35\n")
    assert values(content) == ROWS
    monkeypatch.setattr(decoding, "LARGEST", 10)
    with pytest.raises(ValueError, match="larger than"):
        values(content)


@pytest.mark.parametrize("has_arrow", [True, False])
@pytest.mark.parametrize("delimiter", [",", ";", " "])
@pytest.mark.parametrize(
    "odd",
    [
        None,
        "",
        "#tin,1,2",
        "tin,,2",
        "tin,1,oops",
        "end",
        "tin,1,2,3",
        "zinc,1D1,2",
        '"tin,1,2',
        "m,x,y",
        "é,1,nan",
    ],
)
@pytest.mark.parametrize("rest", [True, False])
def test_a_long_file_reads_as_it_does_line_by_line(rest, odd, delimiter, has_arrow, monkeypatch, rng):
    lines = [f"{['tin', 'lead'][at % 2]},{x!r},{at}" for at, x in enumerate(rng.random(90).tolist())]
    lines[45:45] = [] if odd is None else [odd]
    text = "\n".join(["Title", "m,x,y", "-,mm,N", *lines, "Total,1,2", ""]).replace(",", delimiter)
    text = text.replace(".", ",") if delimiter == ";" else text

    def outcome():
        try:
            table = read_table(text, "f", ["y"], rest=rest)
        except ValueError as error:
            return str(error)
        return table.values.tobytes(), table.lines.tolist(), table.choices, table.notes

    expected = outcome()
    for name, size in (
        ("SHORTEST", 0),
        ("_HEAD", 300),
        ("_TAIL", 200),
        ("_PIECE", 900),
        ("_CUTS", 3),
        ("_SMALLEST_PIECE", 100),
    ):
        monkeypatch.setattr(bulk, name, size)
    if not has_arrow:
        monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    if odd is None:
        monkeypatch.setattr("interpolet._files.reader.find_in_text", None)
    assert outcome() == expected
