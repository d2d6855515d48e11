"""Opening, decoding and writing files.

Every command reads through here: `source` opens and decompresses, `encoding` turns any text into
UTF-8, `lines` cuts it into blocks of whole lines, and `data` treats files and Python strings alike.
`tables` splits lines into cells, `labelled` finds the texts and labels among those, and `dated` the
texts and dates. `sentences` finds the columns of a file of tokens. `ledger` keeps outputs off inputs.
"""

from corpuscle.io.collect import collect
from corpuscle.io.data import Batch, Data, all_items, batches, blocks, feed, feeding, files_of
from corpuscle.io.labelled import Examples, read_examples, read_unlabelled
from corpuscle.io.lines import Block, TextFile, read_lines
from corpuscle.io.output import Write, open_output, open_result, probe_output
from corpuscle.io.sentences import ColumnFile
from corpuscle.io.source import Source, open_source
from corpuscle.io.tables import Table
from corpuscle.io.wordlist import read_dictionary, read_vocabulary, read_words

__all__ = [
    "Batch",
    "Block",
    "ColumnFile",
    "Data",
    "Examples",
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
    "read_examples",
    "read_lines",
    "read_unlabelled",
    "read_vocabulary",
    "read_words",
]
