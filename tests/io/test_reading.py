"""From bytes to lines of UTF-8: compression, encodings, line ends and the limit on a line's length."""

import bz2
import gzip
import io
import lzma
import random
import warnings
import zipfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from xopen import xopen

from corpuscle import CorpuscleWarning, FileError, InputError, OptionError, TextFile
from corpuscle.io import blocks
from corpuscle.jobs import running
from support import write

PLAIN = "some plain text\n" * 20
# These sentences are model-written.
SAMPLES = {
    "cp1252": "le café où l'élève a été reçu",
    "cp1250": "Čovjek je došao kući",
    "cp1251": "Сегодня хорошая погода",
    "gb18030": "今天天气很好，我们一起去公园散步。",
    "shift_jis": "今日はいい天気ですから、公園を散歩しましょう。",
    "euc_kr": "오늘은 날씨가 아주 좋아서 공원에 갑니다",
    "utf-16-le": "plain words, with no mark",
}


class SlowStream(io.BytesIO):
    """Gives a few bytes at a time, as a slow pipe does."""

    def __init__(self, data, bytes_per_read):
        super().__init__(data)
        self.bytes_per_read = bytes_per_read

    def read(self, size=-1):
        return super().read(min(size, self.bytes_per_read))


def read(content, **options):
    file = write("text", content) if isinstance(content, str | bytes) else content
    with running() as job:
        return b"".join(block.data for block in blocks(TextFile(file, **options), job)).decode()


def zstd(data):
    with xopen("packed.zst", "wb", threads=0) as file:
        file.write(data)
    return Path("packed.zst").read_bytes()


COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress, zstd]


@given(
    st.lists(st.text("ab é中😀\x85\u2028\x0c", max_size=9), max_size=8),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.booleans(),
    st.sampled_from([bytes, *COMPRESSORS]),
    st.integers(1, 100),
)
def test_every_form_gives_the_clean_text(lines, encoding, line_end, has_final_end, compress, bytes_per_read):
    lines = ["the first line", *lines, "the last"]
    data = compress((line_end.join(lines) + line_end * has_final_end).encode(encoding))
    assert read(SlowStream(data, bytes_per_read)) == "".join(f"{line}\n" for line in lines)


def test_a_lone_cr_ends_no_line_where_there_is_lf():
    assert read("a\rb\nc\r\n") == "a\rb\nc\n"
    assert read("a b\r" * 9, max_line=8) == "a b\n" * 9


def test_joined_files_lose_their_marks_and_keep_their_lines():
    assert read("é\n".encode("utf-8-sig") * 2) == "é\né\n"
    assert all(read(compress(b"a\n") * 2) == "a\na\n" for compress in COMPRESSORS)


@pytest.mark.parametrize(("encoding", "line"), SAMPLES.items())
def test_other_encodings_must_be_named(encoding, line):
    data = f"{PLAIN}{line}\n".encode(encoding)
    with pytest.raises(InputError, match=r"(line 21: |binary data).*encoding="):
        read(data)
    assert read(data, encoding=encoding) == f"{PLAIN}{line}\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-be", "utf-32-be"])
def test_a_byte_order_mark_wins_over_the_option(encoding):
    assert read("\ufeffé\n".encode(encoding), encoding="cp1252") == "é\n"


@pytest.mark.parametrize("start", ["plain", "déjà été"])
def test_a_bad_byte(start):
    data = f"{start}\n".encode() + b"a \xff b\nend\n"
    with pytest.raises(InputError, match=r"text, line 2: not valid UTF-8.*errors="):
        read(data)
    for errors, line in (("replace", "a \ufffd b"), ("skip", "")):
        with pytest.warns(CorpuscleWarning, match="1 line.*line 2"):
            assert read(data, errors=errors) == f"{start}\n{line}\nend\n"


def test_half_a_character_of_utf16():
    with pytest.raises(InputError, match="line 2: not valid UTF-16"):
        read("a\nb".encode("utf-16")[:-1])


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_cut_and_damaged_archives(compress):
    data = compress(random.Random(0).randbytes(9000).hex().encode())
    with pytest.raises(InputError, match="cut short"):
        read(data[:-30])
    with pytest.raises(InputError, match=r"damaged|cut short"):
        read(data[:12] + bytes(40) + data[52:])


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_damage_in_a_later_stream_is_no_end_of_file(compress):
    part = compress(PLAIN.encode())
    with pytest.raises(InputError, match=r"damaged|cut short"):
        read(part + part[:14] + bytes(len(part) - 14) + part)


def test_xz_streams_may_be_padded():
    assert read((lzma.compress(b"a\n") + bytes(4)) * 2) == "a\na\n"


def test_long_lines_are_refused():
    assert read("a\n12345\n", max_line=5) == "a\n12345\n"
    for text in ("a\n123456\nb\n", "a\n123456"):
        with pytest.raises(InputError, match=r"line 2: .*max_line="):
            read(text, max_line=5)


def test_what_is_not_text_is_named(model_file):
    with zipfile.ZipFile("archive", "w") as archive:
        archive.writestr("a.txt", PLAIN)
    for file, kind in ((Path("archive"), "zip"), (model_file, "model"), (bytes(range(64)) * 9, "binary")):
        with pytest.raises(InputError, match=kind):
            read(file)
    for path in ("missing", "."):
        with pytest.raises(FileError, match="cannot read"):
            read(Path(path))


def test_a_stray_zero_is_text():
    for text in (f"{PLAIN}a\0\n{PLAIN}", f"{PLAIN}ab\0\n{PLAIN}", "ab cd\0\n"):
        assert read(text) == text


@given(st.binary(max_size=60), st.sampled_from([None, "utf-16", "shift_jis", "utf-7"]))
def test_any_bytes_are_read_or_refused(data, encoding):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CorpuscleWarning)
        try:
            text = read(data, errors="replace", encoding=encoding)
        except InputError:
            return
    assert text == "" or text.endswith("\n")


@pytest.mark.parametrize(
    "options",
    [{"encoding": "klingon"}, {"encoding": "hex"}, {"errors": "x"}, {"format": "lines", "field": "a"}],
)
def test_bad_options(options):
    with pytest.raises(OptionError):
        TextFile("text", **options)
