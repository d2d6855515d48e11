"""Opening, decoding and writing files.

Every command reads through here: `source` opens and decompresses, `lines` decodes and cuts into blocks of
whole lines, `readers` has the forms of table, `columns` chooses among their columns, and `tables` is the
one way through all of those. `data` treats files and Python strings alike. `labelled`, `dated`, `parallel`
and `sentences` take what their tasks need. `ledger` keeps outputs off inputs.
"""

from corpuscle.io.collect import collect
from corpuscle.io.data import Batch, Data, all_items, batches, blocks, feed, feeding, files_of
from corpuscle.io.file import Table, TextFile
from corpuscle.io.lines import Block, read_lines
from corpuscle.io.output import Write, open_output, probe_output
from corpuscle.io.source import Source, open_source
from corpuscle.io.table_output import open_result
from corpuscle.io.wordlist import read_dictionary, read_vocabulary, read_words

__all__ = [
    "Batch",
    "Block",
    "Data",
    "Source",
    "Table",
    "TextFile",
    "Write",
    "all_items",
    "batches",
    "blocks",
    "collect",
    "feed",
    "feeding",
    "files_of",
    "open_output",
    "open_result",
    "open_source",
    "probe_output",
    "read_dictionary",
    "read_lines",
    "read_vocabulary",
    "read_words",
]
