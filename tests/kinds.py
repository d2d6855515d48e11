"""For each golden model file, a function that calls all of the model's public methods.

A generator named `*_calls` takes a model, and yields a function without arguments for each use of it.
"""

import pickle
from collections.abc import Iterator
from copy import copy
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import corpuscle
from speech import LABELS, heard

GOLDEN = Path(__file__).parent / "golden"
NAMES = sorted(path.stem for path in GOLDEN.glob("*.model"))

TEXT = ["a b c", "d z a b a", "the cat ate the fish", "A dog saw the extraordinarily long dog", "b"]
NBEST_LISTS = {"u": [("a b", -1), ("a z a b", -2), ("", -3)], "v": [("the cat ate", -2), ("b c", -1)]}
REFERENCES = {"u": "a b", "v": "the cat ate"}
READINGS = ["猫_ねこ だ_だ", "私_わたし は_は 猫_ねこ だ_だ", "テスト_てすと だ_だ"]
CHINESE = [
    "他们 今天 在 学校 看 书 。",
    "我 的 朋友 在 北京 的 大学 学习 历史 。",
    "他 用 Rust 写 ３０ 个 程序 😀",
]
FRENCH = ["le chef ne coupe pas la carotte rouge .", "Ma tante prend les poires vertes , a b", "il"]
ENGLISH = ["the cook does not cut the red carrot .", "My aunt takes the green pears , x y", "he"]
SPOKEN = [
    "history the uh patient is a forty two year old with zoster plan return in eleven days",
    "i um saw the the patient on june twelfth twenty eighteen temperature is seventy seven point eight",
    "Uh, 5? a- start tylenol ten milligrams daily next call if fever returns",
]
WRITTEN = [
    "HISTORY: The patient is a 42-year-old with zoster.\n\nPLAN:\n1. Return in 11 days.",
    "I saw the patient on 06/12/2018. Temperature is 77.8.",
    "1. Start Tylenol 10 mg daily.\n2. Call if fever returns.",
]
TREE = [
    ("The", "DET", 2, "det"),
    ("cook", "NOUN", 3, "nsubj"),
    ("ate", "VERB", 0, "root"),
    (".", "PUNCT", 3, "punct"),
]


def lengths(sentences):
    """The feature function that the golden model `v1-sentence-functions` was trained with."""
    return [len(sentence) % 3 for sentence in sentences]


def load(path, **options):
    return corpuscle.load(path, functions=[lengths], **options)


def golden(name, **options):
    return load(GOLDEN / f"{name}.model", **options)


def written(write, name="file"):
    """What `write(path)` leaves in a file or a folder."""
    with TemporaryDirectory() as folder:
        write(Path(folder, name))
        return [path.read_bytes() for path in sorted(Path(folder).rglob("*")) if path.is_file()]


def with_file(text, read):
    """What `read(path)` gives for a file that holds `text`."""
    with TemporaryDirectory() as folder:
        Path(folder, "file").write_text(text, "utf-8")
        return plain(read(Path(folder, "file")))


def common_calls(model):
    yield model.info
    yield lambda: repr(model).partition("functions=")[0]
    yield lambda: written(model.save)
    yield lambda: pickle.loads(pickle.dumps(model)).info()


def sentence_scorer_calls(model):
    yield lambda: (model.score(TEXT[1]), model.perplexity(TEXT[2]), "a" in model, model.vocabulary_)
    yield lambda: (model.score_batch(TEXT * 8), model.perplexity_batch(TEXT))
    yield lambda: model.evaluate(TEXT)
    yield lambda: model.run(TEXT)
    yield lambda: model.filter(TEXT, keep=0.5)
    yield lambda: model.sample(3, max_length=12)
    yield lambda: corpuscle.Rescorer([model]).fit(NBEST_LISTS, REFERENCES).rerank(NBEST_LISTS)


def left_to_right_calls(model):
    yield from sentence_scorer_calls(model)
    yield lambda: (model.score_words(TEXT[1]), model.score_words_batch(TEXT, bos=False))
    yield lambda: model.run(TEXT, words=True)
    yield lambda: model.advance(model.advance(model.start(), "a")[1], "b")[0]
    yield lambda: [model.next_words(context, None) for context in ("", "a b", "z")]
    yield lambda: corpuscle.SentenceModel(model, samples=100, rounds=1).fit(TEXT).score(TEXT[0])
    yield lambda: corpuscle.Curator({"ppl": model}).annotate({"text": TEXT})
    # The other models split text in another way, and a search needs plain words.
    if "pieces" in model.info():
        return
    other = golden("v1-ngram-fast" if model.info()["lowercase"] else "v1-pruned")
    yield lambda: corpuscle.MixtureModel([model, other]).fit(TEXT).score_batch(TEXT)
    yield lambda: corpuscle.CTCDecoder(LABELS, model).candidates(heard(TEXT[1]), 2)
    yield lambda: corpuscle.Converter(model).fit(READINGS).candidates("ねこだ", 3)
    yield lambda: corpuscle.Translator(model, tune="none", lexicons=()).fit(TEXT, TEXT).translate(TEXT[1])


def ngram_calls(model):
    yield from left_to_right_calls(model)
    yield lambda: written(model.export)
    yield lambda: model.compile("fast").score_batch(TEXT)
    yield lambda: model.compile("compact", bits=4).score_batch(TEXT)
    yield lambda: model.prune(threshold=1e-3).ngrams_
    yield lambda: model.prune(max_params=20).ngrams_
    yield lambda: model.prune(max_size="4K", layout="fast").ngrams_
    yield lambda: corpuscle.MixtureModel([model, model], weights=[1, 2]).fit().flatten().ngrams_


def mixture_calls(model):
    yield from left_to_right_calls(model)
    yield lambda: model.weights_
    if set(model.info()["models"]) == {"ngram"}:
        yield lambda: written(model.export)


def sentence_model_calls(model):
    yield from sentence_scorer_calls(model)
    yield lambda: (model.explain(None), model.explain(2, "ngram"), model.base_.score(TEXT[0]))
    for sampler in ("importance", "independence", "metropolis", "gibbs"):
        yield partial(model.weighted_sample, 3, sampler=sampler)


def rescorer_calls(model):
    yield lambda: (model.weights_, model.rescore(NBEST_LISTS), model.rerank(NBEST_LISTS))
    yield lambda: model.evaluate(NBEST_LISTS, REFERENCES)


def ctc_calls(model):
    logits = [heard(text) for text in TEXT]
    yield lambda: (model.weights_, model.decode_batch(logits), repr(model.lm))
    yield lambda: model.run(logits, hot_words=["the cats"], nbest=3, as_json=True)
    yield lambda: model.evaluate(logits, TEXT)


def clusters_calls(model):
    yield lambda: (model.classes_, model.paths_, model.cut(1))
    yield lambda: [model.class_of(word) for word in "abcdz"]
    yield lambda: written(model.export)
    yield lambda: written(model.export_paths)


def converter_calls(model):
    yield lambda: (model.convert("わたしはねこだ"), model.candidates("ねここだてすとぱんx", 5))
    yield lambda: model.evaluate(READINGS)


def classifier_calls(model, inputs):
    yield lambda: (model.classes_, model.predict(inputs))
    yield lambda: model.explain(inputs, None)
    yield lambda: model.run(inputs, top=2 if model.has_probabilities else None)
    yield lambda: model.predict(inputs, threshold=0.4 if model.has_probabilities else None)
    yield lambda: model.evaluate(inputs, [0] * len(inputs))
    yield lambda: model.score(inputs, [0] * len(inputs))
    for name in {"predict_proba", "decision_function"} & set(dir(model)):
        yield partial(getattr(model, name), inputs)
    if hasattr(model, "rules"):
        yield lambda: list(map(str, model.rules()))
    elif model.method != "fasttext":
        yield model.top_features
        yield lambda: (model.coef_, model.intercept_)
        yield lambda: model.feature_names_


def regressor_calls(model):
    texts = ["Café open, extraordinarily long café", "shut 2 days", "open now"]
    yield lambda: model.run(texts)
    yield lambda: model.explain(texts, None)
    yield lambda: model.evaluate(texts, [1, 2, 3])
    yield model.top_features
    yield lambda: (model.coef_, model.intercept_, model.feature_names_)


def confusables_calls(model):
    text = ["Better then that", "older than you , and then we left", "its tail , it's raining"]
    yield lambda: model.correct_batch(text, confidence=0.5)
    yield lambda: model.evaluate(text)
    yield lambda: model.examples(text)
    for set_classifier in model.classifiers_.values():
        yield from classifier_calls(set_classifier, ["<s> " * 8 + "better that " + "</s> " * 8])


def tagger_calls(model, inputs, labels):
    yield lambda: (model.predict(inputs), model.predict_marginals(inputs), model.predict_nbest(inputs, 3))
    constraints = [[first, *[None] * len(rest)] for first, *rest in labels]
    yield lambda: model.predict(inputs, constraints)
    yield lambda: model.log_probabilities(inputs, labels)
    yield lambda: model.evaluate(inputs, labels)
    yield lambda: (model.state_features_, model.transition_features_, model.attributes_, model.top_features())
    yield (
        lambda: copy(model).set_params(warm_start=True, max_iterations=2).fit(inputs, labels).predict(inputs)
    )


def chunker_calls(model):
    rows = [["The", "DT", "B-NP"], ["dog", "NN", "I-NP"], ["will", "MD", "B-VP"], ["eat", "VB", "I-VP"]]
    yield from tagger_calls(model, [[row[:2] for row in rows]], [[row[2] for row in rows]])
    text = "".join(" ".join(row) + "\n" for row in rows)
    yield lambda: with_file(text, model.evaluate)
    yield lambda: with_file(text, partial(model.run, nbest=2, marginals=True))
    yield lambda: with_file(text, partial(model.run, constrained=True, as_json=True))


def segmenter_calls(model):
    raw = [line.replace(" ", "") for line in CHINESE]
    yield lambda: (model.segment(raw[0]), model.offsets_batch(raw), model.run(raw))
    yield lambda: model.evaluate(CHINESE)
    yield lambda: model.consistency(["他们[[今天]]在学校看书。我的朋友"])
    yield lambda: model.with_dictionary(["今天在", "历史"]).segment_batch(raw)
    yield lambda: corpuscle.Trends(segmenter=model).fit(raw, [date(2024, 1, day) for day in (1, 2, 3)]).info()


def parser_calls(model):
    text = ["The cook will add red salt to the onions .", "b a z c , She chopped 7 a", "a"]
    tree = "".join(
        f"{position}\t{form}\t_\t{tag}\t_\t_\t{head}\t{relation}\t_\t_\n"
        for position, (form, tag, head, relation) in enumerate(TREE, 1)
    )
    yield lambda: model.parse_batch(text)
    yield lambda: model.parse_batch("The otters didn't call Dr. Li. “Cafés” washed.")
    yield lambda: model.parse(text[0], max_length=4)._repr_svg_()
    yield lambda: model.run(text, posteriors=True)
    yield lambda: with_file(tree, model.evaluate)
    if model.info()["tags_from"] == "upos":
        yield lambda: model.parse("The cook ate", "DET NOUN VERB", posteriors=True)


def span_calls(model):
    text = "We met Ann Li in New York. “It's Bob,” 서울에서 a@b.example!"
    yield lambda: model.find_spans(text).to_html()
    yield lambda: with_file(text, lambda path: list(model.run(path, as_json=True, nbest=2)))
    yield lambda: model.top_features(2)


def aligner_calls(model):
    pair = FRENCH[0], ENGLISH[0]
    yield lambda: (model.align(*pair), model.score(*pair), model.posteriors(*pair), model.tokens(pair[0]))
    yield lambda: model.align_batch(FRENCH, ENGLISH, symmetrize="grow-diag-final-and")
    yield lambda: model.score_batch(FRENCH, ENGLISH)
    yield lambda: model.run(FRENCH, ENGLISH, posteriors=True)
    yield lambda: model.evaluate(FRENCH, ENGLISH, ["0-0"] * 3)
    yield model.lexicon


def translator_calls(model):
    yield lambda: model.weights_
    yield lambda: model.translate_batch(FRENCH)
    yield lambda: model.candidates(FRENCH[1], 3)
    yield lambda: model.evaluate(FRENCH[2:], ENGLISH[2:])
    for lexicon in model.lexicons:
        yield partial(model.rank_words, FRENCH[0], lexicon=lexicon)
    yield lambda: written(model.export)


def decipherer_calls(model):
    yield lambda: (model.translate_batch(FRENCH), model.log_likelihoods_)
    yield model.lexicon
    yield lambda: model.evaluate(FRENCH[2:], ENGLISH[2:])
    yield lambda: model.evaluate_lexicon({"le": "the", "l": "t"})


def resumable_decipherer_calls(model):
    yield from decipherer_calls(model)
    yield lambda: copy(model).set_params(rounds=2).fit(FRENCH * 2, ENGLISH * 2, resume=model).lexicon()


def editor_calls(model):
    yield lambda: (model.speakers_, model.edit_batch(SPOKEN, ["ada", "", "ada"]))
    yield lambda: model.analyze(SPOKEN[1], "ada")
    yield lambda: written(lambda path: model.evaluate(SPOKEN, WRITTEN, html=path))
    if model.method == "rules":
        yield lambda: list(map(str, [*model.rules(), *model.rules("ada")]))
    else:
        yield lambda: copy(model).set_params(decoding="viterbi").edit_batch(SPOKEN)
    yield lambda: copy(model).add(SPOKEN, WRITTEN, "bob").edit_batch(SPOKEN, "bob")


def trends_calls(model, pair):
    day = date(2024, 1, 11)
    yield lambda: (model.periods_, model.stop_words_, model.top(), model.top(recurring=True))
    yield lambda: model.scores(min_count=1, significance=0)
    yield lambda: model.events(significance=0)
    yield lambda: model.curve(*pair)
    yield lambda: (model.describe(*pair), model.describe(*pair, day))
    yield lambda: model.evaluate([(day, " ".join(pair))])
    yield lambda: written(model.report)
    yield lambda: copy(model).add([(day, " ".join(pair))]).top()


def plain(result):
    """A result in a form that compares exactly."""
    if isinstance(result, np.ndarray):
        return plain(result.tolist())
    if isinstance(result, dict):
        return plain(list(result.items()))
    return list(map(plain, result)) if isinstance(result, list | tuple | Iterator) else repr(result)


def use(calls, model, refusals=()):
    """The result of each call on the model. For a call that raises one of `refusals`, the error's type."""
    results = []
    for group in (common_calls, calls):
        for call in group(model):
            try:
                results.append(plain(call()))
            except refusals as error:
                results.append(type(error))
    return results


_text_classifier_calls = partial(
    classifier_calls, inputs=["Café open, extraordinarily long café", "shut 2 days", "open now"]
)
_CALLS = {
    "aligner": aligner_calls,
    "class": left_to_right_calls,
    "clusters": clusters_calls,
    "confusables": confusables_calls,
    "converter": converter_calls,
    "crf": chunker_calls,
    "crf-features": partial(tagger_calls, inputs=[[["z"], {"w": "a"}, {"w": "b"}]], labels=[["x", "y", "x"]]),
    "crf-spans": span_calls,
    "crfsuite": partial(tagger_calls, inputs=[[["z"], {"w": "a"}, {"w": "b"}]], labels=[["x", "y", "x"]]),
    "ctc": ctc_calls,
    "decipherer": decipherer_calls,
    "decipherer-letters": resumable_decipherer_calls,
    "decipherer-words": resumable_decipherer_calls,
    "editor": editor_calls,
    "factored": partial(classifier_calls, inputs=["Ann 1", "bobby x"]),
    "fasttext": _text_classifier_calls,
    "kenlm": ngram_calls,
    "maxent": _text_classifier_calls,
    "maxent-lm": left_to_right_calls,
    "mixture": mixture_calls,
    "multilabel": partial(classifier_calls, inputs=[[1, 0, 0], [0, 1, 1]]),
    "ngram": ngram_calls,
    "packed": _text_classifier_calls,
    "parser": parser_calls,
    "perceptron": partial(classifier_calls, inputs=[[1, 2], [0, 1]]),
    "pruned": ngram_calls,
    "regressor": regressor_calls,
    "rescorer": rescorer_calls,
    "rules": partial(classifier_calls, inputs=[{"a": 1}, {"b": "x"}]),
    "rules-matrix": partial(classifier_calls, inputs=[[1, 2], [0, 1]]),
    "segmenter": segmenter_calls,
    "sentence": sentence_model_calls,
    "tbl": _text_classifier_calls,
    "translator": translator_calls,
    "trends": partial(trends_calls, pair=("bridge", "closed")),
    "trends-segmenter": partial(trends_calls, pair=("北京", "大学")),
}


def calls_of(name):
    """The generator of calls for a golden file, whose name is `VERSION-KIND` or `VERSION-KIND-VARIANT`."""
    _version, _, variant = name.partition("-")
    kind, _, _ = variant.partition("-")
    return _CALLS.get(variant) or _CALLS[kind]


#: `USES[name](model)` gives results that compare; `USES[name](model, CorpuscleError)` goes on after errors.
USES = {name: partial(use, calls_of(name)) for name in NAMES}
