"""What its library does not tell of a workbook: its format, and the formulas that were never calculated."""

import io
import re
import zipfile

from brinar._limits import check_limit
from brinar.app.reading.extents import check_ods
from brinar.app.reading.grid import MAX_UNPACKED_BYTES
from brinar.errors import DataError

# The first of these members that an archive has tells its form.
_FORMS = {
    "content.xml": "OpenDocument",
    "xl/workbook.bin": "a binary .xlsb workbook",
    "Index/Document.iwa": "a Numbers document",
    "word/document.xml": "a Word document",
    "[Content_Types].xml": "xlsx",
}
# Strict Open XML holds cells as the usual form does, under other namespaces.
_STRICT = b"http://purl.oclc.org/ooxml/"
_STRICT_NAMESPACE = re.compile(re.escape(_STRICT) + rb"(spreadsheetml|officeDocument|drawingml)/")
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"
_ODS_ERROR = re.compile(
    rb'<table:table-cell(?=[^<>]*value-type="error")(?:[^<>]*(table:number-columns-repeated="\d+"))?[^<>]*(?<!/)>'
)
_FORMULA_TAG = re.compile(rb"[<:]f[ >/]")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c(?P<attributes>\s[^<>]*)>\s*<(?:\w+:)?f\b[^<>]*?(?:/>|>[^<]*</(?:\w+:)?f>)"
    rb"\s*(?:<(?:\w+:)?v\b[^<>/]*>(?P<value>[^<]*)|(?P<text><(?:\w+:)?is>))?"
)
_ADDRESS = re.compile(rb"""\br=["']([A-Z]{1,3}\d+)""")


def form_of_archive(content: bytes) -> str:
    """Which kind of workbook a zip archive is. Other archives are refused by name."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile never unpacks more than these declared sizes, so they cannot lie usefully.
    unpacked = sum(member.file_size for member in archive.infolist())
    check_limit(unpacked, MAX_UNPACKED_BYTES, "the unpacked size of the workbook in bytes", "save it as CSV")
    form = next((form for name, form in _FORMS.items() if name in archive.namelist()), "a zip archive")
    if form == "OpenDocument":
        check_ods(archive)
    elif form != "xlsx":
        raise DataError(f"the file is {form}; save it as plain CSV or xlsx")
    return form


def in_usual_form(content: bytes) -> bytes:
    """An xlsx workbook as openpyxl can read it."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    is_strict = any(_STRICT in archive.read(name) for name in archive.namelist() if name.endswith(".rels"))
    return _rewritten(archive, _STRICT_NAMESPACE, _USUAL_NAMESPACE) if is_strict else content


def with_errors_as_text(content: bytes) -> bytes:
    """An ods workbook in which a cell such as #DIV/0! has the text that it shows, and so is not empty."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    has_errors = _ODS_ERROR.search(archive.read("content.xml"))
    return (
        _rewritten(archive, _ODS_ERROR, rb'<table:table-cell \1 office:value-type="string">') if has_errors else content
    )


def _rewritten(archive: zipfile.ZipFile, pattern: re.Pattern[bytes], replacement: bytes) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as copy:
        for name in dict.fromkeys(archive.namelist()):
            copy.writestr(name, pattern.sub(replacement, archive.read(name)))
    return content.getvalue()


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
