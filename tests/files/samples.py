"""Made-up files in the forms that people bring."""

import io
import zipfile

from openpyxl import Workbook

from gridclear.model import Attachment


def attached(content, name="sample.csv"):
    return Attachment(name=name, content=content.encode() if isinstance(content, str) else content)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, method)
    return content.getvalue()


def workbook(rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()
