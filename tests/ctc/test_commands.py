"""`corpuscle ctc`, from the files of a recogniser to the lists that `rescore` reads."""

import json
from pathlib import Path

import numpy as np
import pytest

from speech import LABELS, SENTENCES, recordings
from support import write

LOGITS, REFERENCES = recordings(SENTENCES[:8])


@pytest.fixture(autouse=True)
def summary(command, lm):
    np.savez("dev.npz", **LOGITS)
    write("dev.tsv", map("\t".join, REFERENCES.items()))
    lm.save("lm")
    return command(
        *("ctc", "train", "dev.npz", "--references", "dev.tsv", "--labels", write("labels", LABELS)),
        *("--lm", "lm", "--lowercase", "-o", "model"),
    )


@pytest.fixture
def printed(command):
    def run(*arguments):
        command(*arguments, "-o", "out")
        return Path("out").read_text().splitlines()

    return run


def test_train_run_and_eval(summary, printed):
    assert "before tuning and 0.00% after" in summary
    assert printed("ctc", "run", "model", "dev.npz") == Path("dev.tsv").read_text().splitlines()
    rates = json.loads(*printed("ctc", "eval", "model", "dev.npz", "--references", "dev.tsv", "--json"))
    assert rates["wer"] == rates["cer"] == 0 < rates["greedy_cer"] < rates["greedy_wer"]


def test_without_references_nothing_is_tuned_but_logits_are_checked(command):
    assert "not tuned" in command("ctc", "train", "--labels", "labels", "--lm", "lm", "-o", "untuned")
    few = write("few", LABELS[:-1])
    assert "utterance u0 has 32" in command("ctc", "train", "dev.npz", "--labels", few, "-o", "no", status=1)
    assert "need the logits" in command(
        "ctc", "train", "--references", "dev.tsv", "--labels", "labels", "-o", "no", status=2
    )


def test_json_has_the_frames_of_each_word(printed):
    first = json.loads(printed("ctc", "run", "model", "dev.npz", "--json")[0])
    assert list(first) == ["id", "text", "words"]
    assert first["words"][1] | {"confidence": 1} == {"word": "cook", "start": 8, "end": 15, "confidence": 1}
    ranked = printed("ctc", "run", "model", "dev.npz", "--json", "--nbest", 2)
    assert [json.loads(line)["rank"] for line in ranked[:3]] == [1, 2, 1]


def test_rescore_reads_the_lists(command, printed):
    write("lists", printed("ctc", "run", "model", "dev.npz", "--nbest", 5))
    command("rescore", "train", "lists", "--references", "dev.tsv", "-o", "rescorer")
    assert printed("rescore", "run", "rescorer", "lists") == Path("dev.tsv").read_text().splitlines()


def test_a_cluster_gives_the_same_lines(cli, printed):
    Path("folder").mkdir()
    for key, frames in LOGITS.items():
        np.save(f"folder/{key}.npy", frames)
    run = "ctc", "run", "model", "folder", "--hot-words", write("hot", ["cooks"]), "--nbest", 2
    assert cli(*run, "--scheduler", "local", "--threads", 2).stdout.splitlines() == printed(*run)


def test_an_output_never_lands_on_an_array_of_the_folder(command):
    Path("folder").mkdir()
    np.save("folder/u.npy", LOGITS["u0"])
    for logits in ("folder", "dev.npz"):
        assert "named as logits" in command("ctc", "run", "model", logits, "-o", "folder/u.npy", status=2)
    assert np.load("folder/u.npy").shape == LOGITS["u0"].shape


def test_an_utterance_with_nan_can_be_skipped(printed):
    np.savez("nan.npz", bad=LOGITS["u1"] * np.nan, u0=LOGITS["u0"])
    assert printed("ctc", "run", "model", "nan.npz", "--errors", "skip") == ["bad\t", f"u0\t{SENTENCES[0]}"]
