import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from stcp_jax.data.reading import read_panel
from tests.data.tables import assert_clean, clean_frame, clean_text, noted, refused

TEXT = clean_text()
HEADER, BODY = TEXT.split("\n", 1)


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


FORMS = {
    "tabs": clean_text(sep="\t"),
    "bars": clean_text(sep="|"),
    "decimal commas": clean_text(sep=";", decimal=","),
    "quoted decimal commas": clean_text(decimal=","),
    "all quoted": clean_text(quoting=1),
    "CRLF": clean_text(lineterminator="\r\n"),
    "CR": clean_text(lineterminator="\r"),
    "thousands": TEXT.replace("1234.5", '"1,234.5"').replace("20000.0", '"20,000"'),
    "decomposed accent": TEXT.replace("ü", "u\u0308", 1),
    "guarded zeros": TEXT.replace("007", '="007"'),
    "headers": " Site ,TIME,Latitude, long ,Level,X\n" + BODY,
    "spaces": TEXT.replace(",", " , "),
    "separator hint": "sep=;\n" + clean_text(sep=";"),
    "titles": "Levels by site, 2021\nsite,all\n\n,,,,,\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n,,,,,\n"),
    "trailing commas": TEXT.replace("\n", ",,\n"),
    "repeated header": TEXT.replace("007,2021-01-18", f"{HEADER}\n007,2021-01-18"),
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{packer.__name__: packer.compress(TEXT.encode()) for packer in (gzip, bz2, lzma)},
    "zip": zipped(table=TEXT),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(write, form):
    panel = read_panel(write(FORMS[form]), covariates=["x"])
    assert_clean(panel)
    assert panel.notes == ()


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (TEXT + "\nSource: the ministry, 2021\n* provisional,,,,,\n", "15: Source"),
        (TEXT + "Total,,,,24,21288\n", "14: Total"),
        (f"{HEADER}\n,,deg,deg,,mm\n{BODY}", "2: deg deg mm"),
        (f"{HEADER}\n,,-,-,-,-\n{BODY}", "2: - - - -"),
        (TEXT.encode("cp1252"), "'Zürich' is misspelt"),
    ],
)
def test_what_is_skipped_or_assumed_is_said(write, content, note):
    panel = read_panel(write(content), covariates=["x"])
    assert_clean(panel)
    assert noted(panel, note)


def test_other_code_pages(write):
    moscow = TEXT.replace("Zürich", "Московская область").encode("cp1251")
    assert read_panel(write(moscow)).sites[2] == "Московская область"
    lodz = TEXT.replace("Zürich", "Łódź").encode("cp1250")
    assert read_panel(write(lodz), encoding="cp1250").sites[2] == "Łódź"


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(FORMS["gzip"])))
    assert_clean(read_panel("-"))


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        (" \n", ["empty"]),
        (HEADER, ["no rows"]),
        (TEXT[:-9], ["row 13", "cut short"]),
        (TEXT.replace("NA,2021-01-11", "N,A,2021-01-11"), ["row 6", "7 fields"]),
        (TEXT.replace("NA,2021-01-11", '"NA,2021-01-11'), ["row 6", "quote"]),
        (TEXT.replace(",x", ",LEVEL").replace(",level", ",Level"), ["2 columns named 'level'"]),
        (TEXT.encode().replace(b"007", b"\xff", 1), ["row 2", "--encoding"]),
        (FORMS["gzip"][:-20], ["damaged"]),
        (zipped(one=TEXT, two=TEXT), ["'one', 'two'"]),
        (zipped(**{"[Content_Types].xml": "?"}), ["not a readable workbook"]),
        (b"PAR1 and no more", ["not a readable Parquet"]),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", [".xlsx"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", ["NUL"]),
        ("<!DOCTYPE html><html>", ["web page"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_broken_file_is_refused(write, content, parts):
    with refused("data.csv", *parts):
        read_panel(write(content))


def test_a_path_that_is_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with refused("Cannot read", str(path)):
            read_panel(path)


def test_a_workbook_with_a_cover_sheet_a_title_and_formatted_ids(tmp_path):
    frame = clean_frame().assign(time=lambda f: pd.to_datetime(f.time))
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Data")
    for row in (["Levels"], [], list(frame), *frame.to_numpy().tolist()):
        sheet.append(row)
    for cell in sheet["A"]:
        if cell.value == "007":
            cell.value, cell.number_format = 7, "000"
    path = tmp_path / "book.xlsx"
    book.save(path)
    assert_clean(read_panel(path, covariates=["x"]))

    book.copy_worksheet(sheet)["E5"] = "#REF!"
    book.save(path)
    with refused("'Data', 'Data Copy'", "--sheet"):
        read_panel(path)
    assert_clean(read_panel(path, sheet="data"))
    with refused("sheet 'Data Copy', row 5", "#REF!"):
        read_panel(path, sheet="Data Copy")


def test_parquet_keeps_its_index_and_the_order_of_categories(tmp_path):
    words = pd.Categorical.from_codes(clean_frame().level - 1, ["low", "mid", "high"], ordered=True)
    clean_frame().assign(level=words).set_index("site").to_parquet(tmp_path / "data")
    panel = read_panel(tmp_path / "data", covariates=["x"])
    assert_clean(panel)
    assert panel.level_names == ("low", "mid", "high")


def test_pandas_and_xarray_objects():
    indexed = clean_frame().set_index(["time", "site"])
    dataset = indexed.to_xarray().assign(other=("depth", np.arange(3)))
    located = dataset.set_coords(["lat", "lon"])["level"]
    for data in (indexed, clean_frame().convert_dtypes(), dataset, located):
        assert_clean(read_panel(data))
    with refused("not list"):
        read_panel([1, 2])
