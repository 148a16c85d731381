import gzip
import io
import json
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

from evgym.core import text as text_module
from evgym.core.errors import DataError
from evgym.core.settings import read_toml
from evgym.data.tables import table as table_module
from evgym.data.tables.options import TableOptions
from evgym.data.tables.table import read_table

PLAIN = "Name,When,Amount\nCafé,2024-03-05 08:00:00,1.5\nNord,2024-03-06 09:30:00,1234.25\nSüd,2024-03-07 10:00:00,-2\n"
ROWS = [line.split(",") for line in PLAIN.splitlines()]
RECORDS = [{"Name": name, "When": when, "Amount": float(amount)} for name, when, amount in ROWS[1:]]
COLUMNS = {key: [record[key] for record in RECORDS] for key in ROWS[0]}
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


TYPED = [ROWS[0], *([name, datetime.fromisoformat(when), float(amount)] for name, when, amount in ROWS[1:])]
FORMS = {
    "plain": PLAIN,
    **{encoding: PLAIN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": PLAIN.encode("cp1252"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "cr": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", " | "),
    "spaces": "\n".join(f'{name} "{when}" {amount}' for name, when, amount in ROWS),
    "decimal commas": EUROPEAN,
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "quoted decimal commas": "\n".join(",".join(f'"{cell.replace(".", ",")}"' for cell in row) for row in ROWS),
    "declared separator": "sep=;\n" + EUROPEAN,
    "title with commas": "Report, March, all sites\nMade by A, B, C\n\n" + EUROPEAN,
    "title with values": "Report,,\nPeriod,2024-03-01,2024-03-31\n,,\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n"),
    "comments": "# exported\n" + PLAIN.replace("Nord", "# checked\nNord"),
    "repeated header": PLAIN.replace("Nord", "Name,When,Amount\nNord"),
    "footer": PLAIN + "Total,,1233.75\n\nEnd of report\n",
    "padding and colours": PLAIN.replace("Nord", "\x1b[31mNord\x1b[0m\0\0"),
    "trailing separators": PLAIN.replace("\n", ",,\n"),
    "header in another case": PLAIN.replace("Name,When,Amount", " NAME ,when, a_mount"),
    "gzip": gzip.compress(PLAIN.encode("utf-16")),
    "zip": zipped(**{"export.csv": PLAIN}),
    "xlsx": workbook(Cover=[["Report"]], Data=[["Title"], [], *TYPED]),
    "json records": json.dumps(RECORDS),
    "json wrapped": json.dumps({"meta": {"links": [{"self": "x"}]}, "data": {"items": RECORDS}}),
    "json lines": "\n".join(map(json.dumps, RECORDS)),
    "json pages": json.dumps([{"data": RECORDS[:2]}, {"data": RECORDS[2:]}]),
    "json by id": json.dumps({f"id{number}": record for number, record in enumerate(RECORDS)}),
    "json columns": json.dumps(COLUMNS),
    "json columns by row": json.dumps({key: dict(enumerate(values)) for key, values in COLUMNS.items()}),
    "json split": json.dumps({"columns": ROWS[0], "data": ROWS[1:]}),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TableOptions(**options))

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, form):
    table = read(FORMS[form])
    assert table.text("Name") == COLUMNS["Name"]
    assert table.text("When") == COLUMNS["When"]
    assert table.numbers("Amount").tolist() == [1.5, 1234.25, -2]


def test_rows_know_their_line_in_the_file(read):
    table = read('Title\n\nname,kw\n"two\nlines",1\n\nb,2\n')
    assert table.lines.tolist() == [4, 7]
    assert str(table.error("wrong.", 1)).endswith("file, line 7: wrong.")


def test_a_row_of_units_joins_the_header(read):
    assert read("time,energy\n,Wh\n2024-01-01 00:00,5\n2024-01-01 01:00,6\n").names == ["time", "energy (Wh)"]


def test_an_assumed_code_page_is_noted_and_can_be_named(read):
    content = "name,kw\nСевер,1\n".encode("cp1251")
    assert "Windows-1252" in read(content).notes[0]
    assert read(content, encoding="cp1251").text("name") == ["Север"]


def test_a_workbook_keeps_long_durations_and_names_unread_sheets(read):
    content = workbook(A=[["stay", "kw"], [timedelta(hours=27, minutes=5), 1], [timedelta(), 2]], B=[["kw"], [7]])
    assert read(content).text("stay") == ["27:05:00", "0:00:00"]
    assert "not 'B'" in read(content).notes[0]
    assert read(content, sheet="B").numbers("kw").tolist() == [7]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234.5", "2", "$3.10", "(4.5)", "−6", "7-", "1.5E+3"], [1234.5, 2, 3.1, -4.5, -6, -7, 1500]),
        (["1 234,5", "1.234,5", "1'234,5", "1.234"], [1234.5, 1234.5, 1234.5, 1234]),
        (["1.5 kWh", "2 kWh", "850 Wh"], [1.5, 2, 0.85]),
        (["1,234", "0,500"], [1.234, 0.5]),
        (["1.5", "2.25", "3,5"], [1.5, 2.25, 3.5]),
        (["1", "NA", "n/a", "soon", "inf"], [1, np.nan, np.nan, np.nan, np.nan]),
    ],
)
def test_numbers_as_people_write_them(read, cells, values):
    table = read("row\tvalue\n" + "".join(f"{row}\t{cell}\n" for row, cell in enumerate(cells)))
    np.testing.assert_allclose(table.numbers("value"), values)


def test_an_ambiguous_comma_is_settled_by_other_columns_or_asked(read):
    assert read("a\tb\n1,234\t0,5\n").numbers("a") == [1.234]
    assert read("a\tb\n1,234\t0.5\n").numbers("a") == [1234]
    assert read("a\tb\n1,234\t5\n", decimal="point").numbers("a") == [1234]
    table = read("a;b\n1.234;5\n")
    assert table.numbers("a") == [1.234]
    assert "1.234 is read as 1.234" in table.notes[0]
    with pytest.raises(DataError, match=r"line 2: '1,234' in 'a' is ambiguous.*--set decimal="):
        read("a\tb\n1,234\t5\n").numbers("a")


def test_a_row_with_an_extra_cell_is_blanked_and_reported(read):
    table = read("name,kw\na,1\nb,2,5\nc,3\n")
    np.testing.assert_equal(table.numbers("kw"), [1, np.nan, 3])
    assert "line 3" in table.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("name,kw\n", "no rows"),
        ("[]", "no rows"),
        ('name,kw\n"a,1\nb,2\nc,3\n', "line 2: a cell does not end"),
        ("name,kw\na,1,5\nb,2,5\n", "more cells than the header"),
        ('{"items": [{"a": 1}, ', "ends early"),
        ("<!DOCTYPE html><html>", "web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(60), "old .xls"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(PLAIN.encode())[:-12], "cannot be unpacked"),
        (zipped(a="1", b="2"), "archive of 2 files"),
        (zipped(**{"[Content_Types].xml": "<a/>"}), "xlsx workbook"),
        ("[" * 100_000, "nested deeper than the limit of 32"),
        ("[" + '{"a":' * 40 + "1" + "}" * 40 + "]", "nested deeper than the limit of 32"),
        ("," * 3_000_000, "line of more than a million"),
        ("a," * 2000 + "\n" + "1," * 2000, "limit of 1,000 columns"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_names_the_cause(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda content: zipped(a=content)])
def test_sizes_are_limited_before_and_after_unpacking(read, monkeypatch, pack):
    monkeypatch.setattr(table_module, "MAX_TABLE_BYTES", 100_000)
    with pytest.raises(DataError, match=r"more than the limit of 0\.1 MB"):
        read(pack(b"kw\n" + b"1\n" * 100_000))


def test_rows_and_json_values_are_limited(read, monkeypatch):
    monkeypatch.setattr(table_module, "MAX_ROWS", 10)
    monkeypatch.setattr(text_module, "MAX_JSON_CONTAINERS", 10)
    with pytest.raises(DataError, match="limit of 10 rows"):
        read("kw\n" + "1\n" * 11)
    with pytest.raises(DataError, match="limit of 10 JSON objects"):
        read(json.dumps([{}] * 11))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_toml_is_read_however_it_was_saved(tmp_path, encoding, newline):
    (path := tmp_path / "a.toml").write_bytes(f'name = "Café"{newline}days = 7{newline}'.encode(encoding))
    assert read_toml(path) == {"name": "Café", "days": 7}


def test_toml_in_a_legacy_code_page_warns(tmp_path):
    (path := tmp_path / "a.toml").write_bytes('name = "Café"'.encode("cp1252"))
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        assert read_toml(path) == {"name": "Café"}


@pytest.mark.parametrize("text", ["a = " + "[" * 5000 + "]" * 5000, "a." * 5000 + "a = 1"], ids=["arrays", "keys"])
def test_toml_nesting_is_limited(tmp_path, text):
    (path := tmp_path / "a.toml").write_text(text)
    with pytest.raises(DataError, match="nested deeper"):
        read_toml(path)


@pytest.mark.parametrize(("stray", "message"), [("XFD1048576", "1,000 columns"), ("ZZ1048576", "spans more than")])
def test_a_stray_cell_far_away_in_a_workbook_is_refused_before_it_takes_memory(read, stray, message):
    book = openpyxl.load_workbook(io.BytesIO(workbook(Data=TYPED)))
    book.active[stray] = 1
    book.save(content := io.BytesIO())
    with pytest.raises(DataError, match=message):
        read(content.getvalue())


def test_a_workbook_keeps_its_row_numbers_and_whole_numbers(read):
    table = read(workbook(Data=[[], [], [None, "id", "kw"], [None, 7, 1.5], [None, 8, 2]]))
    assert (table.lines.tolist(), table.text("id")) == ([4, 5], ["7", "8"])
