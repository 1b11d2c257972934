"""One table, saved in the ways that people save it, always reads the same."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
from datetime import date, datetime, timedelta

import pytest

DAYS = [date(2024, 1, 1) + timedelta(days) for days in range(40)]
VALUES = [round(1234.5 - 61.75 * step, 2) for step in range(40)]
NAME = "débit"
PAIRS = list(zip(DAYS, VALUES, strict=True))


def table(row="{0},{1}", header=f"date,{NAME}\n", pairs=PAIRS):
    return header + "".join(row.format(*pair, at) + "\n" for at, pair in enumerate(pairs))


def european(text):
    return text.translate(str.maketrans(",.", ".,"))


def zipped(content):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("inner.CSV", content)
    return archive.getvalue()


CLEAN = table()
SEMICOLONS = f"date;{NAME}\n"
RECORDS = [{"date": str(day), NAME: value} for day, value in PAIRS]
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian without a mark": CLEAN.encode("utf-16-be"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("é", "e\u0301"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CR CR LF": CLEAN.replace("\n", "\r\r\n"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 7),
    "no final line end": CLEAN.rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "two gzip members": b"".join(gzip.compress(part.encode()) for part in (CLEAN[:99], CLEAN[99:])),
    "bzip2": bz2.compress(CLEAN.encode()),
    "fast bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned with spaces": table(" {0} {1:>10}", f"date   {NAME}\n"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": european(CLEAN.replace(",", ";")),
    "quoted decimal commas": table('{0},"{1}"').replace(".", ","),
    "thousands commas": table('{0},"{1:,}"'),
    "thousands points": european(table("{0};{1:,}", SEMICOLONS)),
    "thousands spaces": european(table("{0};{1:,}", SEMICOLONS).replace(",", "\u202f")),
    "thousands apostrophes": table("{0};{1:,}", SEMICOLONS).replace(",", "'"),
    "sep line": "sep=;\n" + european(CLEAN.replace(",", ";")),
    "percent": table("{0},{1}%"),
    "dollars": table('{0},"${1:,}"'),
    "euros": european(table("{0};{1:,} €", SEMICOLONS)).encode("cp1252"),
    "accountants' negatives": re.sub(r",-(.*)", r",(\1)", CLEAN),
    "typographic minus": CLEAN.replace(",-", ",\u2212"),
    "exponents": table("{0},{1:.8E}"),
    "all quoted": table('"{0}","{1}"', f'"date","{NAME}"\n'),
    "spaces around cells": table(" {0} , {1} ", f" date , {NAME} \n"),
    "title": "Flow report\n\n" + CLEAN,
    "title padded by a spreadsheet": "Flow report,\n,\n" + CLEAN,
    "title with a comma": "Flow report, January 2024\n" + CLEAN,
    "title in brackets": "[2024] flows\n" + CLEAN,
    "preamble of pairs": "Station,1234\nExported,2024-03-01\nHeight,12.5\n\n" + CLEAN,
    "long preamble": "Remark 1, on 2 things\n" * 60 + CLEAN,
    "comments": "# exported 2024-03-01\n" + CLEAN.replace("\n2024-01-09", "\n# cut 5\n2024-01-09"),
    "commented header": "# " + CLEAN,
    "units row": table(header=f"date,{NAME}\n,m3/s\n"),
    "group row": "When,What\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n", 9) + "  \n,\n\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator on the rows only": table("{0},{1},"),
    "trailing separator on the header only": table(header=f"date,{NAME},\n"),
    "unnamed index": table("{2},{0},{1}", f",date,{NAME}\n"),
    "index saved twice by pandas": table("{2},{2},{0},{1}", f",Unnamed: 0,date,{NAME}\n"),
    "R's row numbers": f"date,{NAME}\n"
    + "".join(f"{at},{day},{value}\n" for at, (day, value) in enumerate(PAIRS, 1)),
    "unnamed time": table(header=f",{NAME}\n"),
    "time last": table("{1},{0}", f"{NAME},date\n"),
    "remarks": table('{0},{1},"said ""no"", twice\nand {2}"', f"date,{NAME},remark\n"),
    "total": CLEAN + "Total,1215\n",
    "footer": CLEAN + "\nCopyright 2024, the waterworks\n",
    "footer with no gap": CLEAN + "Source: the waterworks\n",
    "two files joined": table(pairs=PAIRS[:25]) + "\ufeff" + table(pairs=PAIRS[25:]),
    "second table": CLEAN + "\nYearly\n" + table(pairs=PAIRS[:3]),
    "code fence": f"```csv\n{CLEAN}```\n",
    "newest first": table(pairs=PAIRS[::-1]),
    "shuffled": table(pairs=[PAIRS[7 * at % 40] for at in range(40)]),
    "day first": table("{0:%d/%m/%Y},{1}"),
    "day first, newest first": table("{0:%d.%m.%y},{1}", pairs=PAIRS[::-1]),
    "month first": table("{0.month}/{0.day}/{0.year},{1}"),
    "month names": table('"{0:%B %d, %Y}",{1}'),
    "compact dates": table("{0:%Y%m%d},{1}"),
    "year, month and day": table("{0.year},{0.month},{0.day},{1}", f"Year,Month,Day,{NAME}\n"),
    "date and clock": table("{0},00:00,{1}", f"Date,Time,{NAME}\n"),
    "spreadsheet days": table(pairs=[(day.toordinal() - 693_594, value) for day, value in PAIRS]),
    "JSON Lines": "".join(json.dumps(record) + "\n" for record in RECORDS),
    "JSON Lines in UTF-16": "\r\n\r\n".join(map(json.dumps, RECORDS)).encode("utf-16"),
    "JSON array": json.dumps(RECORDS),
    "indented JSON array": json.dumps(RECORDS, indent=2),
    "JSON envelope": json.dumps({"count": 40, "rows": RECORDS}),
    "JSON columns": json.dumps({"date": list(map(str, DAYS)), NAME: VALUES}, indent=1),
}


def assert_is_the_table(result):
    assert result.names == [NAME]
    assert result.column == VALUES
    assert result.times == list(map(str, DAYS))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_table(read, form):
    assert_is_the_table(read(FORMS[form]))


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize("form", sorted(FORMS.keys() - {"long preamble"}))
def test_chunks_may_end_anywhere(read, form):
    assert_is_the_table(read(FORMS[form]))


@pytest.mark.parametrize("row", ["{0},{1}", "{0};{1}", "{2},{0},{1}"])
def test_no_header(read, row):
    result = read(table(row, header=""))
    assert (result.names, result.column, len(result.times)) == (["value"], VALUES, 40)


@pytest.mark.parametrize("header", ["", "flow\n", "Flows\n\nflow\n", "# by hand\n"])
@pytest.mark.parametrize("spell", [str, european])
def test_one_column(read, header, spell):
    options = {"decimal": ","} if spell is european and "flow" not in header else {}
    assert read(header + spell(table("{1}", "")), **options).column == VALUES


@pytest.mark.parametrize("text", ["x,\n1,\n7,\n", "x\n-\n1\n7\n", "x,y\nkg,-\n1,5\n7,6\n"])
def test_units_and_trailing_separators_with_no_time(read, text):
    assert (read(text).names[0], read(text).column) == ("x", [1, 7])


def test_a_parquet_zone_gives_each_row_its_offset(read):
    import pandas as pd

    times = pd.to_datetime(["2024-03-09 12:00", None, "2024-03-10 12:00"])
    frame = pd.DataFrame({"time": times.tz_localize("America/St_Johns"), "x": [1.5, 2.5, 0.5]})
    rows = read(frame.to_parquet(), "data.parquet")
    assert rows.times == ["2024-03-09T15:30", "NaT", "2024-03-10T14:30"]
    assert rows.offsets == [-3.5 * 3600, 0, -2.5 * 3600]


def test_parquet(read):
    import pandas as pd

    frame = pd.DataFrame({NAME: VALUES}, index=pd.DatetimeIndex(DAYS))
    assert_is_the_table(read(frame.to_parquet(), "data.parquet"))
    assert_is_the_table(read(gzip.compress(frame.to_parquet()), "data.parquet.gz"))
    zoned = read(frame.tz_localize("Europe/Paris").to_parquet(), "data.parquet")
    assert (zoned.zoned, zoned.times[0]) == (True, "2023-12-31T23:00")


def test_xlsx_with_a_cover_sheet_and_a_title(read):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Made in 2024"])
    sheet = book.create_sheet("Flows")
    for row in (["Flow report"], [], ["date", NAME]):
        sheet.append(row)
    for day, value in PAIRS:
        sheet.append([datetime(day.year, day.month, day.day), value])
    other = book.create_sheet("Levels")
    for row in (["level"], [1], [2.5]):
        other.append(row)
    saved = io.BytesIO()
    book.save(saved)

    result = read(saved.getvalue(), "data.xlsx")
    assert_is_the_table(result)
    assert result.lines[0] == 4
    assert "sheet 'Flows' of 'Sheet', 'Flows', 'Levels'" in result.notes
    assert read(saved.getvalue(), "data.xlsx", sheet="levels").column == [1, 2.5]


@pytest.mark.parametrize(
    ("form", "note"),
    [
        ("clean", f"time: 'date' (dates); values: '{NAME}'"),
        ("day first", "day-first dates"),
        ("Windows-1252", "line 1 is not UTF-8: read as Windows-1252"),
        ("title", "skipped 1 line above the data, from line 1: 'Flow report'"),
        ("unnamed index", "skipped 'column 1': row numbers"),
        ("remarks", "skipped 'remark': not numbers"),
        ("blank rows", "line 4: blank, skipped"),
        ("total", "line 42: a total, skipped"),
        ("footer", "line 43: text below the table, skipped"),
        ("two files joined", "line 27: the header again, skipped"),
        ("second table", "stopped at line 43, where another table starts: 'Yearly' (--table 2"),
        ("newest first", "rows are newest first"),
        ("shuffled", "line 8 is out of order: rows sorted by time"),
    ],
)
def test_nothing_is_chosen_or_left_out_in_silence(read, form, note):
    assert note in read(FORMS[form]).notes
