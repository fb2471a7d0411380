"""Formats that are known and not read, and how to convert each."""

import re
from collections.abc import Sequence

from stcp_jax.errors import InputError

_OGR = (
    "for --boundaries convert it with: ogr2ogr -f GeoJSON -t_srs EPSG:4326 out.geojson FILE, "
    "and for a table with: ogr2ogr -f CSV out.csv FILE"
)
_SAVE = "open it in a spreadsheet program and save it as .xlsx or CSV"
_UNPACK = "unpack it and give the table inside"
_PANDAS = "read it with pandas.{}, and save it with to_csv"
# What the file starts with, what it is, and what to do.
_BY_SIGNATURE = (
    (rb"\0\0\x27\x0a", "a shapefile", _OGR),
    (rb"SQLite format 3\0.{52}GP", "a GeoPackage", _OGR),
    (rb"SQLite format 3\0", "an SQLite database or a GeoPackage", _OGR),
    (rb"fgb\x03fgb", "a FlatGeobuf file", _OGR),
    (rb"[\x03\x30\x83].[\x01-\x0c][\x01-\x1f].{8}\0\0", "a dBase table, as of a shapefile", _OGR),
    (rb"(\xef\xbb\xbf)?\s*<(\?xml.{0,300}<)?kml", "a KML file", _OGR),
    (rb'\s*\{\s*"type"\s*:\s*"Topology"', "a TopoJSON file", _OGR),
    (rb"\xd0\xcf\x11\xe0", "an old (.xls) or encrypted Excel workbook", _SAVE),
    (rb"\$FL[23]@", "an SPSS file", _PANDAS.format("read_spss")),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", _PANDAS.format("read_sas")),
    (rb"ARROW1\0|FEA1", "an Arrow or Feather file", _PANDAS.format("read_feather")),
    (rb"ORC[^\n]{0,40}[\0-\x08]|ORC\n.{0,40}\0", "an ORC file", _PANDAS.format("read_orc")),
    (rb"\x80[\x02\x03]c|\x80[\x04\x05]\x95", "a Python pickle", "save the table with to_csv"),
    (rb"RD[XA][23]\n|X\n\0\0\0", "an R data file (.rds or .RData)", "save it with write.csv in R"),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", "save it with writetable in MATLAB"),
    (rb"\0\x01\0\0Standard (Jet|ACE)", "an Access database", "export the table as CSV"),
    (rb".{8}DUCK.\0", "a DuckDB database", "export the table as CSV or Parquet"),
    (rb"GRIB.{3}[\x01\x02]", "a GRIB file", "convert it with: cdo -f nc copy FILE out.nc"),
    (rb"II[*+]\0|MM\0[*+]", "a TIFF or GeoTIFF", "convert it with: gdal_translate FILE out.nc"),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "convert it with: gdal_translate FILE out.nc"),
    (rb"CDF\x05", "a netCDF file in the CDF-5 form", "convert it with: nccopy -4 FILE out.nc"),
    (rb"%PDF-", "a PDF", "get the table from its publisher as CSV"),
    (rb"7z\xbc\xaf", "a 7-Zip archive", _UNPACK),
    (rb"Rar!\x1a", "a RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb".{257}ustar[\0 ]", "a tar archive", _UNPACK),
)
_BY_MEMBER = (
    (r".*\.shp", "a zipped shapefile", f"unpack it; then {_OGR}"),
    (r".*\.gdbtable", "a zipped file geodatabase", f"unpack it; then {_OGR}"),
    (r".*\.kml", "a KMZ file", _OGR),
    (r"content\.xml", "an OpenDocument file (.ods)", _SAVE),
    (r"xl/workbook\.bin", "a binary Excel workbook (.xlsb)", _SAVE),
    (r"Index/Document\.iwa", "a Numbers document", "export it as .xlsx or CSV"),
    (r"word/document\.xml", "a Word document", "copy the table to a spreadsheet"),
)


def refuse_foreign(content: bytes, source: str) -> None:
    for signature, what, remedy in _BY_SIGNATURE:
        if re.match(signature, content[:1000], re.DOTALL):
            raise _refusal(source, what, remedy)


def refuse_foreign_zip(members: Sequence[str], source: str) -> None:
    for pattern, what, remedy in _BY_MEMBER:
        if any(re.fullmatch(pattern, member, re.IGNORECASE) for member in members):
            raise _refusal(source, what, remedy)


def _refusal(source: str, what: str, remedy: str) -> InputError:
    return InputError(f"{source} is {what}, which stcp does not read; {remedy}.")
