"""WET, Common Crawl's files of extracted text: WARC records, each with headers and a stated length."""

import re
from collections.abc import Iterator

from corpuscle.io.readers.base import Reader, Row

#: The header that each field comes from.
_HEADERS = {"id": "record-id", "url": "target-uri", "date": "date", "language": "identified-content-language"}
NAMES = [*_HEADERS, "text"]
_START = re.compile(rb"\s*WARC/\d\.\d+\r?\n((?:[^\r\n]+\r?\n)*)\r?\n")
_HEADER = re.compile(r"(?im)^(?:WARC-)?([\w-]+):[ \t]*(.*?)\s*$")
_MAX_HEADERS = 1 << 16


def wet_rows(reader: Reader) -> Iterator[Row]:
    """A row for each page."""
    data, number = b"", 0
    for chunk in reader.source.chunks():
        data, offset = data + chunk, 0
        while record_start := _START.match(data, offset):
            headers = {
                name.lower(): value
                for name, value in _HEADER.findall(record_start[1].decode(errors="replace"))
            }
            if headers.get("type") == "response" or not headers.get("content-length", "").isdecimal():
                raise reader.faults.error(
                    number + 1, "this is no page of extracted text; read the crawl's WET files"
                )
            reader.faults.check_size(
                number + 1, length := int(headers["content-length"]), reader.file.max_line
            )
            if record_start.end() + length > len(data):
                break
            offset = record_start.end() + length
            if headers.get("type") == "conversion":
                text = reader.faults.decode(
                    data[record_start.end() : offset], number := number + 1, reader.file.encoding
                )
                yield Row(number, [*(headers.get(name, "") for name in _HEADERS.values()), text])
        data = data[offset:]
        if not record_start and len(data) > _MAX_HEADERS:
            break
    if data.strip():
        raise reader.faults.error(number + 1, "the record is cut short or damaged; copy the file again")
