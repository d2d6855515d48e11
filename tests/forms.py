"""The same records in every form of table."""

import json

import pandas as pd
import pyarrow as pa
import pyarrow.feather

from support import write


def wet(texts):
    """The text of a WET file, as Common Crawl gives them, with a page for each text."""

    def record(kind, text):
        head = f"WARC/1.0\r\nWARC-Type: {kind}\r\nWARC-Target-URI: https://a.example/\r\n"
        return f"{head}Content-Length: {len(text.encode())}\r\n\r\n{text}\r\n\r\n"

    return record("warcinfo", "format: WARC\r\n") + "".join(record("conversion", text) for text in texts)


def _arrow_stream(frame, path):
    table = pa.Table.from_pandas(frame)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=3)


_WRITERS = {
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "json": lambda frame, path: frame.to_json(path, orient="records"),
    "indented.json": lambda frame, path: frame.to_json(path, orient="records", indent=2),
    "joined.json": lambda frame, path: write(
        path, [json.dumps(row, indent=1) for row in frame.to_dict("records")]
    ),
    "csv": lambda frame, path: frame.to_csv(path),
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t", index=False),
    "parquet": lambda frame, path: frame.to_parquet(path, index=True, row_group_size=7),
    "arrow": lambda frame, path: pa.feather.write_feather(frame, path),
    "stream.arrow": _arrow_stream,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}
FORMS = list(_WRITERS)


def saved_as(form, name="table", **columns):
    """Writes the `columns` as a table in one of the `FORMS`, and returns its path."""
    path = write(f"{name}.{form}", "")
    _WRITERS[form](pd.DataFrame(columns), str(path))
    return path
