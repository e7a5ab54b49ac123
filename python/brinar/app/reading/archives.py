"""What openpyxl does not tell of a workbook: its format, and the formulas that were never calculated."""

import io
import re
import zipfile

from brinar.errors import DataError

_OTHER_FORMATS = {
    "content.xml": "an OpenDocument spreadsheet",
    "xl/workbook.bin": "a binary .xlsb workbook",
    "Index/Document.iwa": "a Numbers document",
    "word/document.xml": "a Word document",
}
# Strict Open XML holds cells as the usual form does, under other namespaces.
_STRICT = b"http://purl.oclc.org/ooxml/"
_STRICT_NAMESPACE = re.compile(re.escape(_STRICT) + rb"(spreadsheetml|officeDocument|drawingml)/")
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
_FORMULA_TAG = re.compile(rb"[<:]f[ >/]")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c(?P<attributes>\s[^<>]*)>\s*<(?:\w+:)?f\b[^<>]*?(?:/>|>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v\b[^<>/]*>(?P<value>[^<]*)|(?P<text><(?:\w+:)?is>))?"
)
_ADDRESS = re.compile(rb"""\br=["']([A-Z]{1,3}\d+)""")


def in_usual_form(content: bytes) -> bytes:
    """An xlsx workbook as openpyxl can read it. Other archives are refused by name."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    names = archive.namelist()
    other = next((description for name, description in _OTHER_FORMATS.items() if name in names), None)
    if other or "[Content_Types].xml" not in names:
        raise DataError(f"the file is {other or 'a zip archive'}, not an xlsx workbook; save it as plain CSV or xlsx")
    if not any(_STRICT in archive.read(name) for name in names if name.endswith(".rels")):
        return content
    converted = io.BytesIO()
    with zipfile.ZipFile(converted, "w") as usual:
        for name in dict.fromkeys(names):
            usual.writestr(name, _STRICT_NAMESPACE.sub(_USUAL_NAMESPACE, archive.read(name)))
    return converted.getvalue()


def uncalculated_cells(archive: zipfile.ZipFile, member: str) -> list[str]:
    """The addresses of a sheet's formulas that have no saved value."""
    sheet = archive.read(member)
    if not _FORMULA_TAG.search(sheet):
        return []
    # Some programs save 0 for every formula, and ask the spreadsheet to calculate them when it opens the file.
    to_calculate = "xl/workbook.xml" in archive.namelist() and b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    placeholders = to_calculate and all(cell["value"] == b"0" for cell in _FORMULA.finditer(sheet))
    return [
        address[1].decode()
        for cell in _FORMULA.finditer(sheet)
        if placeholders or not (cell["value"] or cell["text"] or b't="str"' in cell["attributes"])
        if (address := _ADDRESS.search(cell["attributes"]))
    ]
