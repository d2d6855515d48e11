import gzip
import json
from pathlib import Path

import pytest

from corpuscle import Editor, InputError, load
from corpuscle.edit import EditedDocument
from support import as_lines, dictations, saved, write

SPOKEN, WRITTEN = dictations(60)
NAMES = ["ada", "bo"] * 30


def folder(name, texts, ending=".txt"):
    for number, text in enumerate(texts):
        path = Path(name, f"{number // 40}/{number:02}{ending}")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n", newline="\r\n")
    return Path(name)


def test_lines(cli):
    write("s", SPOKEN), write("w", as_lines(WRITTEN)), write("names", NAMES)
    cli(
        "edit",
        "train",
        "s",
        "w",
        "-o",
        "m",
        "--speakers",
        "names",
        "--dev",
        "s",
        "w",
        "--dev-speakers",
        "names",
    )
    editor = Editor().fit(SPOKEN, WRITTEN, NAMES, dev=(SPOKEN, WRITTEN, NAMES))
    assert Path("m").read_bytes() == saved(editor)
    assert cli("edit", "run", "m", "s", "--speakers", "names").stdout.splitlines() == as_lines(
        editor.edit_batch(SPOKEN, NAMES)
    )
    assert (
        cli("edit", "run", "m", stdin=f"\n{SPOKEN[0]}\n").stdout
        == f"\n{as_lines([editor.edit(SPOKEN[0])])[0]}\n"
    )
    assert cli("edit", "run", "m", "--whole", stdin=SPOKEN[0]).stdout == f"{editor.edit(SPOKEN[0])}\n"
    line = cli("edit", "run", "m", "--json", "--speaker", "bo", stdin=json.dumps({"text": SPOKEN[0]})).stdout
    assert EditedDocument.from_json(line) == editor.analyze(SPOKEN[0], "bo")
    scores = json.loads(cli("edit", "eval", "m", "s", "w", "--json").stdout)
    assert (
        scores["token_error_rate"]
        == editor.evaluate(SPOKEN, WRITTEN).token_error_rate
        < scores["unedited"]["token_error_rate"]
    )
    assert scores["headings"] == {"precision": 100, "recall": 100, "count": 120}
    assert "punctuation recall" in cli("edit", "eval", "m", "s", "w").stdout
    assert (
        "has 60 line(s) but"
        in cli("edit", "run", "m", "s", "--speakers", write("few", NAMES[1:]), status=1).stderr
    )
    assert "destroy" in cli("edit", "run", "m", "s", "-o", "s", status=2).stderr
    assert (
        "needs --dev" in cli("edit", "train", "s", "w", "-o", "m", "--dev-speakers", "names", status=2).stderr
    )


def test_folders_rules_and_a_new_speaker(cli):
    folder("s", SPOKEN), folder("w", WRITTEN, ".md"), write("s/.DS_Store", b"\0\1")
    write("names", [f"{number // 40}/{number:02}\t{name}" for number, name in enumerate(NAMES)][::-1])
    cli("edit", "train", "s", "w", "-o", "m", "--method", "rules", "--speakers", "names")
    editor = Editor("rules").fit(SPOKEN, WRITTEN, NAMES)
    assert Path("m").read_bytes() == saved(editor)
    cli("edit", "run", "m", "s", "-o", "out")
    assert Path("out/1/59.txt").read_text() == f"{editor.edit(SPOKEN[59])}\n"
    assert " delete [uh]\n" in cli("edit", "rules", "m").stdout
    cli(
        "edit",
        "add",
        "m",
        "s",
        folder("short", [document.replace("patient", "pt") for document in WRITTEN]),
        "--speaker",
        "cy",
        "-o",
        "m",
    )
    assert load("m").speakers_ == ["ada", "bo", "cy"]
    assert "write “pt” for [patient]" in cli("edit", "rules", "m", "--speaker", "cy").stdout
    assert "name a folder" in cli("edit", "run", "m", "s", status=2).stderr
    assert "name another folder" in cli("edit", "run", "m", "s", "-o", "s/", status=2).stderr


def test_folders_that_do_not_match():
    spoken, written = folder("s", SPOKEN[:3]), folder("w", WRITTEN[:2])
    with pytest.raises(InputError, match=r"s has 1 file\(s\) with no partner in w; the first is 0/02\.txt"):
        Editor().fit(spoken, written)
    write("w/0/02.txt.gz", gzip.compress(b"Prices rose again in May, we hear."))
    with pytest.warns(match=r"too little in common: 0/02\.txt"):
        Editor().fit(spoken, written)
    with pytest.raises(InputError, match=r"no speaker for 0/01\.txt"):
        Editor().fit(spoken, written, {"0/00.txt": "ada"})
    with pytest.raises(InputError, match="a file's name, a tab and a speaker"):
        Editor().fit(spoken, written, NAMES[:3])
    with pytest.raises(InputError, match="only one is a folder"):
        Editor().fit(spoken, WRITTEN[:3])


def test_the_diff_keeps_markup_as_text(cli):
    Editor().fit(SPOKEN, WRITTEN).save("m")
    (
        write("s", [f"{SPOKEN[0]} <script>x</script>"]),
        write("w", as_lines([WRITTEN[0].replace("patient", "<b>", 1)])),
    )
    cli("edit", "eval", "m", "s", "w", "--html", "diff.html")
    page = Path("diff.html").read_text("utf-8")
    assert "<del> patient</del><ins> &lt;b&gt;</ins>" in page
    assert "<script" not in page.lower()
