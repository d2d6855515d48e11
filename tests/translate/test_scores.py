import json
import math
from collections import Counter

import pytest
import sacrebleu
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import InputError, Translator
from corpuscle.metrics import score_translations
from support import bilingual, write

lines = st.lists(st.sampled_from("aabbcd"), min_size=1, max_size=8).map(" ".join)


def plain_nist(rows):
    def ngrams(line, n):
        words = line.split()
        return Counter(tuple(words[start : start + n]) for start in range(len(words) - n + 1))

    references = [line for row in rows for line in row[1:]]
    counts = sum((ngrams(line, n) for line in references for n in range(1, 6)), Counter())
    counts[()] = sum(len(line.split()) for line in references)
    score = 0
    for n in range(1, 6):
        matches = sum((ngrams(output, n) & (ngrams(a, n) | ngrams(b, n)) for output, a, b in rows), Counter())
        information = sum(count * math.log2(counts[key[:-1]] / counts[key]) for key, count in matches.items())
        score += information / max(sum(ngrams(row[0], n).total() for row in rows), 1)
    ratio = min(sum(len(row[0].split()) for row in rows) / (counts[()] / 2), 1)
    return score * 0.5 ** ((math.log(ratio) / math.log(1.5)) ** 2)


@given(st.lists(st.tuples(lines, lines, lines), min_size=1, max_size=5))
def test_scores_equal_their_definitions(rows):
    outputs, *references = map(list, zip(*rows, strict=True))
    scores = score_translations(outputs, *references)
    assert scores.nist == pytest.approx(plain_nist(rows), abs=1e-4)
    assert scores.bleu == sacrebleu.corpus_bleu(outputs, references).score
    assert scores.chrf == sacrebleu.corpus_chrf(outputs, references).score
    assert scores.ter == sacrebleu.corpus_ter(outputs, references).score


RAW = ["The cat sat down, too.", "It costs $3.50 (or so) in Köln!"]
RAW_TRUTH = ["the cat sat down , too .", "It costs $3.50 (or less) in Köln."]


def test_the_defaults_and_signatures_are_sacrebleus(cli):
    scores = score_translations(RAW, RAW_TRUTH)._asdict()
    arguments = ("translate", "score", write("outputs", RAW), write("truth", RAW_TRUTH))
    assert json.loads(cli(*arguments, "--json").stdout) == scores
    for name, metric in (("bleu", sacrebleu.BLEU()), ("chrf", sacrebleu.CHRF()), ("ter", sacrebleu.TER())):
        assert scores[name] == metric.corpus_score(RAW, [RAW_TRUTH]).score
        assert scores[f"{name}_signature"] == str(metric.get_signature())
    assert scores["bleu_signature"] in cli(*arguments).stdout


def test_a_models_own_text_options_do_not_change_the_scores():
    model = Translator(tune="none", lowercase=True, tokenize="words").fit(RAW * 3, RAW * 3)
    assert model.evaluate(RAW, RAW_TRUTH) == score_translations(model.translate_batch(RAW), RAW_TRUTH)


def test_text_options_and_blank_references():
    outputs, truth = [RAW[0], ""], [RAW_TRUTH[0], ""]
    assert score_translations(outputs, truth, tokenize="whitespace").bleu < 50
    scores = score_translations(outputs, truth, ["", ""], lowercase=True)
    assert (scores.bleu, scores.sentences) == (pytest.approx(100), 2)
    with pytest.raises(InputError, match="no reference has a word"):
        score_translations(["a"], [" "])


def test_the_bootstrap_tells_a_gain_from_chance():
    truth = bilingual(80)[1]
    half, other_half = (
        [f"x {line[2:]}" if number % 2 == odd else line for number, line in enumerate(truth)]
        for odd in (0, 1)
    )
    clear, even = (
        score_translations(truth, truth, against=half),
        score_translations(other_half, truth, against=half),
    )
    assert clear.other_bleu == pytest.approx(score_translations(half, truth).bleu)
    assert 0 < clear.gain_low < clear.gain < clear.gain_high
    assert even.gain_low < 0 < even.gain_high
    assert clear.p_value < 0.01 < even.p_value
