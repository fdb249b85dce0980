"""The most that one file may hold. Each is well above real use, and is checked before the work that it bounds."""

MB = 1024 * 1024

FILE_BYTES = 100 * MB
UNZIPPED_BYTES = 200 * MB  # over all levels of a zip
NEM12_BYTES = 10_000 * MB  # zipped or unzipped, in place of those two
SUBMISSION_BYTES = 20 * MB  # zipped or unzipped
ZIP_DEPTH = 4
ZIP_MEMBERS = 40_000
ROWS = 3_000_000
ROW_CHARACTERS = 100_000
COLUMNS = 2_000
REPORT_TABLES = 50_000  # in one C/I/D file
WORKBOOK_BYTES = UNZIPPED_BYTES
WORKBOOK_CELLS = 4_000_000
HEADER_ROWS = 50  # the header is among this many rows that are not blank
PROBLEMS = 50  # reading stops at this many
