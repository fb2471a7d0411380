import bz2
import csv
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from stcp_jax.data.reading import read_groups, read_panel
from tests.data.tables import (
    assert_clean,
    assert_same,
    clean_frame,
    clean_text,
    noted,
    refused,
    series,
)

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


@pytest.mark.parametrize(
    "dtype", ["float16", "Float32", "float32[pyarrow]", "Sparse[float32]", "category", "object"]
)
def test_a_narrow_float_equals_its_cut(dtype):
    cells = pd.Series(np.float32([0.6, 0.7, np.nan]))
    cells = (
        pd.Series([*cells.to_numpy()], dtype=object) if dtype == "object" else cells.astype(dtype)
    )
    assert series(level=cells, cuts=[0.7]).levels[:, 0].tolist() == [1, 2, 0]


def test_narrow_floats_in_parquet_and_as_cuts(tmp_path):
    frame = clean_frame().assign(level=pd.array([0.6, 0.7, None] * 4, "Float32"))
    frame.to_parquet(tmp_path / "data")
    assert read_panel(tmp_path / "data", cuts=[0.7]).levels[0].tolist() == [1, 2, 0]
    assert series(level=[0.05, 0.1], cuts=np.float32([0.1])).levels[:, 0].tolist() == [1, 2]


def test_parquet_says_that_it_has_lost_the_order_of_numbers(tmp_path):
    frame = clean_frame().assign(level=lambda f: pd.Categorical(4 - f.level, [3, 2, 1], True))
    assert_clean(read_panel(frame))
    frame.to_parquet(tmp_path / "data")
    assert noted(read_panel(tmp_path / "data"), "ordered categorical", "--levels")
    panel = read_panel(tmp_path / "data", levels=[3, 2, 1])
    assert_clean(panel)
    assert panel.notes == ()


def test_parquet_with_lists_and_structs(tmp_path):
    clean_frame().assign(tags=[["a", "b"]] * 12, box=[{"x": 1}] * 12).to_parquet(tmp_path / "data")
    assert_clean(read_panel(tmp_path / "data", covariates=["x"]))
    with refused("'tags' holds lists"):
        read_panel(tmp_path / "data", covariates=["tags"])


@pytest.mark.parametrize(
    "cell",
    ["POLYGON((" + "1.5 2.5," * 300_000 + "))", "a, b, c, d, e, f, g\nh, i, j, k, l, m, n\n1,2,3"],
    ids=["long", "lines"],
)
def test_a_large_quoted_cell(write, cell):
    limit, frame = csv.field_size_limit(), clean_frame().assign(note=["", cell] + [""] * 10)
    assert_clean(read_panel(write(frame.to_csv(index=False))))
    assert csv.field_size_limit() == limit


def test_stray_quotes_do_not_swallow_rows(write):
    for stray in ([3], [3, 6]):
        lines = [line + (',"' if i in stray else ",a") for i, line in enumerate(TEXT.splitlines())]
        with refused("row 4", "quote"):
            read_panel(write("\n".join(lines)))


def test_eurostats_packed_column(write):
    text = "freq,unit,geo\\TIME_PERIOD\t2019 \t2020 \t2021 \n"
    text += "A,NR,AT\t1 p\t2 p\t: \nA,PC,AT\t2 \t1 \t1 \n"
    groups = read_groups(write(text), "unit", site="geo", wide=True)
    assert [p.levels[:, 0].tolist() for p in groups.values()] == [[1, 2, 0], [2, 1, 1]]
    for same in (write("A title\n" + text), pd.read_csv(io.StringIO(text), sep="\t")):
        assert_same(read_groups(same, "unit", site="geo", wide=True)["NR"], groups["NR"])
    packed = "freq,unit,geo\\TIME_PERIOD"
    assert list(read_groups(write(text), packed, site=packed, wide=True)) == ["A,NR,AT", "A,PC,AT"]
    with refused("duplicate", "'unit'", "--by"):
        read_panel(write(text), site="geo", wide=True)


def workbook(**cells):
    book = openpyxl.Workbook()
    for row in (list(clean_frame()), *clean_frame().to_numpy().tolist()):
        book.active.append(row)
    for name, value in cells.items():
        book.active[name] = value
    return book


def test_formulas_need_a_stored_value(write, tmp_path):
    path = tmp_path / "book.xlsx"
    workbook(E3="=1+1", E6="=1+1", F4="=2").save(path)
    with refused("row 3", "formula with no value", "save it"):
        read_panel(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    computed = {
        n: re.sub(rb"1\+1</f><v ?/?>(</v>)?", b"1+1</f><v>2</v>", p) for n, p in parts.items()
    }
    assert_clean(read_panel(write(zipped(**computed))))
    workbook(F1="=A1").save(path)
    with refused("row 1", "header is a formula"):
        read_panel(path)


def test_a_style_is_not_a_cell(tmp_path, monkeypatch):
    book = workbook()
    book.active["XFD1"].number_format = "0.0"
    book.save(tmp_path / "book.xlsx")
    monkeypatch.setattr("stcp_jax.data.limits.MAX_FIELDS", 1000)
    assert_clean(read_panel(tmp_path / "book.xlsx"))


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    frame = clean_frame().assign(time=lambda f: pd.to_datetime(f.time))
    labels = {"level": {1: "low", 2: "mid", 3: "high"}}
    path = tmp_path / "data"
    frame.to_stata(path, convert_dates={"time": "td"}, value_labels=labels, version=version)
    panel = read_panel(path, covariates=["x"])
    assert_clean(panel)
    assert panel.level_names == ("low", "mid", "high")
    path.write_bytes(path.read_bytes()[:300])
    with refused("not a readable Stata file"):
        read_panel(path)


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        (b"\0\0\x27\x0a" + bytes(96), ["a shapefile", "ogr2ogr"]),
        (zipped(**{"a.shp": "", "a.dbf": ""}), ["zipped shapefile", "ogr2ogr"]),
        (b"SQLite format 3\0" + bytes(52) + b"GPKG", ["a GeoPackage", "ogr2ogr"]),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", [".xls", "save it as"]),
        (zipped(**{"mimetype": "", "content.xml": ""}), [".ods", "save it as"]),
        (gzip.compress(b"X\n\0\0\0\3"), ["R data", "write.csv"]),
        (b"$FL2@(#) SPSS DATA FILE\0", ["SPSS", "read_spss"]),
        (b"GRIB\0\0\0\2", ["GRIB", "cdo"]),
        (b"II*\0\x08\0", ["GeoTIFF", "gdal_translate"]),
    ],
    ids=lambda value: value[0] if isinstance(value, list) else "",
)
def test_another_format_is_named(write, content, parts):
    for options in ({}, {"sites": write(content)}, {"boundaries": write(content)}):
        with refused("data.csv is", *parts):
            read_panel(clean_frame() if options else write(content), **options)


def test_a_zip_of_one_table_with_its_notes(write):
    notes = {
        "README.txt": "site,time,lat,lon,level",
        "d/cases.metadata.json": "{}",
        "flags.csv": "a,b",
    }
    panel = read_panel(write(zipped(**notes | {"d/cases.csv": clean_text()})))
    assert_clean(panel)
    assert noted(panel, "'d/cases.csv' was read")
    two = write(zipped(**{"a.csv": clean_text().replace("NA", "b"), "b.csv": clean_text()}))
    with refused("'a.csv', 'b.csv'", "--sheet"):
        read_panel(two)
    assert_clean(read_panel(two, sheet="b.csv"))


@pytest.mark.parametrize("kind", ["polars", "lazy", "table", "batch", "stream"])
def test_polars_and_arrow(kind):
    polars = pytest.importorskip("polars")
    words = ["low", "mid", "high"]
    frame = clean_frame().astype({"time": "datetime64[s]", "x": "float32"})
    table = pa.Table.from_pandas(
        frame.assign(level=pd.Categorical.from_codes(frame.level - 1, words, ordered=True))
    )
    own = polars.from_arrow(table).cast({"level": polars.Enum(words), "time": polars.Date})
    forms = {
        "polars": own,
        "lazy": own.lazy(),
        "table": table,
        "batch": table.to_batches()[0],
        "stream": table.to_reader(),
    }
    panel = read_panel(forms[kind], covariates=["x"])
    assert_clean(panel)
    assert panel.level_names == tuple(words)
    assert read_panel(
        polars.DataFrame({"time": [1, 2, 3], "level": [1, None, 2]})
    ).levels.T.tolist() == [[1, 0, 2]]
