"""Generated corpora for every task, and shortcuts to train, save and load models."""

import random
import warnings
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import click
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, NgramModel, cli, load

sentences = st.lists(st.sampled_from([*"aaabbcde", "<unk>"]), min_size=1, max_size=9).map(" ".join)
corpora = st.lists(sentences, min_size=1, max_size=25)
queries = st.lists(st.lists(st.sampled_from("aabbcdez"), max_size=12).map(" ".join), min_size=1, max_size=6)


def prose(count, seed=0, words=3000):
    """Random sentences with Zipf's law and recurring phrases, so that discounts can be estimated."""
    rng = random.Random(seed)
    weights = list(accumulate(1 / rank**1.2 for rank in range(1, words + 1)))

    def sentence():
        ids = rng.choices(range(words), cum_weights=weights, k=rng.randint(1, 20))
        for position in range(1, len(ids)):
            if rng.random() < 0.4:
                ids[position] = (ids[position - 1] * 7 + ids[position] % 3) % words
        return " ".join(f"w{word}" if word % 9 else f"a-rather-long-wörd{word}" for word in ids)

    return [sentence() for _ in range(count)]


def templated(count, seed=0, kinds="abcd"):
    """Random sentences with one word from each planted class. A letter of `kinds` names a class."""
    rng = random.Random(seed)
    return [" ".join(f"{kind}{rng.randrange(20)}" for kind in kinds) for _ in range(count)]


@contextmanager
def quietly():
    """Silences Corpuscle's warnings, such as those about the discounts of a small corpus."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CorpuscleWarning)
        yield


def train(data, counts=False, **options):
    """An n-gram model of the text `data`, or with `counts` of n-gram counts."""
    with quietly():
        model = NgramModel(**options)
        return model.fit_counts(data) if counts else model.fit(data)


def arpa_table(model):
    """Each n-gram's log probability and back-off."""
    rows = [line.split("\t") for line in saved(model, "table.arpa").decode().splitlines() if "\t" in line]
    return {tuple(row[1].split()): (float(row[0]), float([*row, 0][2])) for row in rows}


def write(name, content):
    """Writes bytes, a string or lines to a file, and returns its path."""
    text = content if isinstance(content, str | bytes) else "".join(f"{line}\n" for line in content)
    path = Path(name)
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


def saved(model, name="saved.model"):
    """Saves the model, and returns the file's bytes."""
    model.save(name)
    return Path(name).read_bytes()


def load_quietly(path):
    with quietly():
        return load(path)


def topics(count, classes=4, seed=0):
    """Random texts and their labels. Some words of a text occur only with its label."""
    rng = random.Random(seed)
    labels = [rng.randrange(classes) for _ in range(count)]

    def word(label):
        return f"k{label}x{rng.randrange(12)}" if rng.random() < 0.3 else f"w{rng.randrange(150)}"

    return [" ".join(word(label) for _ in range(10)) for label in labels], [f"t{label}" for label in labels]


#: Sentences that use the confusable words then/than and its/it's correctly.
CHOICES = [
    line.format(name)
    for name in ("ann", "bob", "the cook", "a friend", "nobody", "my aunt", "he", "she") * 8
    for line in (
        "{} was far better than that",
        "{} is older than you",
        "it was better than that , said {}",
        "then we left with {}",
        "{} ate and then we left",
        "{} saw that the dog wagged its tail",
        "{} said i think it's raining",
    )
]

#: Japanese sentences of `word_reading` pairs.
PAIRS = [
    f"{who} は_は {what} 。_。"
    for who in ("私_わたし", "猫_ねこ", "学生_がくせい", "先生_せんせい")
    for what in (
        "橋_はし を_を 渡る_わたる",
        "箸_はし で_で 食べる_たべる",
        "大学_だいがく に_に 行く_いく",
        "パン_ぱん を_を 食べる_たべる",
    )
] * 2 + ["大_だい 発見_はっけん だ_だ", "テスト_てすと だ_だ", "ネットワーク_ねっとわーく だ_だ"]


def chunked(count, seed=0):
    """Random sentences as rows of a word, a part of speech and a chunk label, which depends on context."""
    rng = random.Random(seed)

    def sentence():
        rows = []
        for _ in range(rng.randint(1, 5)):
            kind, tags = rng.choice(
                [("NP", "DN"), ("NP", "DAN"), ("NP", "N"), ("VP", "V"), ("VP", "MV"), ("", "P")]
            )
            for position, tag in enumerate(tags):
                label = f"{'BI'[position > 0]}-{kind}" if kind else "O"
                rows.append((f"{tag.lower()}{rng.randrange(15)}", rng.choice([tag] * 9 + ["X"]), label))
        return rows

    return [sentence() for _ in range(count)]


def columns(sentences, separator=" "):
    """The text of a column file."""
    return "".join("".join(f"{separator.join(row)}\n" for row in rows) + "\n" for rows in sentences)


def split_labels(sentences):
    """The input columns and the labels, which are the last column."""
    inputs = [[row[:-1] for row in rows] for rows in sentences]
    labels = [[row[-1] for row in rows] for rows in sentences]
    return inputs, labels


def segmented(count, seed=0, words=slice(150)):
    """Random lines of made-up words in Han characters, from a slice of one vocabulary."""
    rng = random.Random(0)
    vocabulary = [
        "".join(chr(0x5400 + rng.randrange(250)) for _ in range(rng.choice([1, 2, 2, 3]))) for _ in range(400)
    ]
    rng = random.Random(seed)
    return [" ".join([*rng.choices(vocabulary[words], k=rng.randint(3, 10)), "。"]) for _ in range(count)]


class _TreeNode(NamedTuple):
    form: str
    tag: str
    relation: str
    left_children: list
    right_children: list


def treebank(count, seed=0):
    """Random dependency trees as rows of a word, a tag, a head and a relation."""
    rng = random.Random(seed)

    def word(tag, relation, left=(), right=(), form=None):
        form = form or f"{tag[:3].lower()}{chr(97 + rng.randrange(26))}"
        return _TreeNode(form, tag, relation, list(left), list(right))

    def noun(relation, case=None):
        left = [word("ADP", "case", form=case)] * bool(case)
        left += [word("DET", "det", form=rng.choice(["the", "a"]))]
        left += [word("ADJ", "amod") for _ in range(rng.choice([0, 0, 1, 2]))]
        return word("NOUN", relation, left, [noun("nmod", "of")] if not case and rng.random() < 0.3 else [])

    def arcs_in_order(node, head):
        """Each node of the subtree with its head, from left to right."""
        for child in node.left_children:
            yield from arcs_in_order(child, node)
        yield node, head
        for child in node.right_children:
            yield from arcs_in_order(child, node)

    def sentence():
        right = [noun("obj")] * rng.randrange(2) + [noun("obl", "in")] * rng.randrange(2)
        root = word("VERB", "root", [noun("nsubj")], [*right, word("PUNCT", "punct", form=".")])
        arcs = list(arcs_in_order(root, None))
        positions = {id(node): position for position, (node, _) in enumerate(arcs, 1)}
        return [(node.form, node.tag, positions.get(id(head), 0), node.relation) for node, head in arcs]

    return [sentence() for _ in range(count)]


def conllu(trees):
    """The CoNLL-U text of trees such as `treebank` gives."""
    return columns(
        [
            [
                (str(position), form, "_", tag, "_", "_", str(head), relation, "_", "_")
                for position, (form, tag, head, relation) in enumerate(rows, 1)
            ]
            for rows in trees
        ],
        "\t",
    )


class _WordPair(NamedTuple):
    source: str
    target: str


def bilingual(count, seed=0):
    """Random sentences, their translations and the true links. Adjectives move, and `ne _ pas` is `not`."""
    rng = random.Random(seed)

    def word(kind, vocabulary_size):
        letter = chr(97 + rng.randrange(vocabulary_size))
        return _WordPair(f"{kind}{letter}", f"{letter}{kind}".upper())

    def sentence_pair():
        source, target, links = [], [], set()

        def add_phrase(words, alignment):
            """`alignment` lists the source positions of each target word. The first is the one translated."""
            for j, source_positions in enumerate(alignment):
                links.update((len(source) + i, len(target) + j) for i in source_positions)
            source.extend(pair.source for pair in words)
            target.extend(words[first].target for first, *_ in alignment)

        for is_subject in (True, False):
            noun_phrase = [word("d", 2), word("n", 20), word("a", 8)]
            add_phrase(*rng.choice([(noun_phrase, [[0], [2], [1]]), (noun_phrase[:2], [[0], [1]])]))
            verb = word("v", 12)
            if is_subject:
                negated = [_WordPair("ne", "NOT"), verb, _WordPair("pas", "")]
                add_phrase(*rng.choice([(negated, [[0, 2], [1]]), ([verb], [[0]])]))
        return " ".join(source), " ".join(target), " ".join(f"{i}-{j}" for i, j in sorted(links))

    return tuple(map(list, zip(*(sentence_pair() for _ in range(count)), strict=True)))


_ONES = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen "
    "seventeen eighteen nineteen"
)
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"


def say(value):
    """A number below a million, in words."""
    for scale, name in ((1000, "thousand"), (100, "hundred"), (20, "")):
        if value >= scale:
            times, rest = divmod(value, scale if name else 10)
            head = f"{say(times)} {name}" if name else _TENS.split()[times - 2]
            return f"{head} {say(rest)}" if rest else head
    return _ONES.split()[value]


class _Dictated(NamedTuple):
    spoken: str
    written: str


def dictations(count, seed=0):
    """Made-up clinic notes: a list of them as they were spoken, and a list as they were written."""
    rng = random.Random(seed)
    symptoms = ["headache", "fever", "nausea", "hypertension", "asthma", "back pain", "a cough"]
    days = {
        "may third": "05/03",
        "june twelfth": "06/12",
        "october twenty first": "10/21",
        "march first": "03/01",
    }

    def with_disfluency(word, pronoun):
        """Mostly the word alone. Sometimes a filler comes first, or a function word is repeated."""
        repeat_weight = 8 if word in ("the", "is", "with", pronoun) else 0
        return rng.choices([word, f"uh {word}", f"um {word}", f"{word} {word}"], [40, 2, 1, repeat_weight])[0]

    def note():
        age = rng.randrange(18, 90)
        dose = rng.randrange(10, 900)
        high, low = rng.randrange(100, 170), rng.randrange(60, 99)
        first, second, third = rng.sample(symptoms, 3)
        pronoun = rng.choice(["he", "she"])
        day = rng.choice(list(days))
        drug = rng.choice(["Tylenol", "aspirin", "Motrin"])
        year = rng.randrange(10, 30)
        tenths = rng.randrange(10)
        findings = [
            (
                f"{pronoun} reports {first} {second} and {third}",
                f"{pronoun} reports {first}, {second}, and {third}",
            ),
            (f"{pronoun} denies {second}", f"{pronoun} denies {second}"),
            (f"i saw the patient on {day} twenty {say(year)}", f"I saw the patient on {days[day]}/20{year}"),
            (f"blood pressure is {say(high)} over {say(low)}", f"blood pressure is {high}/{low}"),
            (f"temperature is {say(low)} point {say(tenths)}", f"temperature is {low}.{tenths}"),
            (f"however the ct shows no {third}", f"however, the CT shows no {third}"),
        ]
        steps = [
            (f"start {drug.lower()} {say(dose)} milligrams daily", f"Start {drug} {dose} mg daily."),
            (f"return in {say(year)} days", f"Return in {year} days."),
            (f"call if {first} returns", f"Call if {first} returns."),
        ]
        findings = rng.sample(findings, rng.randint(2, 4))
        steps = rng.sample(steps, rng.randint(2, 3))
        fluent = [
            f"history the patient is a {say(age)} year old with {first}",
            *(spoken for spoken, _ in findings),
            "plan",
            " next ".join(spoken for spoken, _ in steps),
        ]
        history = " ".join(f"{written[0].upper()}{written[1:]}." for _, written in findings)
        plan = "".join(f"\n{number}. {written}" for number, (_, written) in enumerate(steps, 1))
        return _Dictated(
            spoken=" ".join(with_disfluency(word, pronoun) for word in " ".join(fluent).split()),
            written=f"HISTORY: The patient is a {age}-year-old with {first}. {history}\n\nPLAN:{plan}",
        )

    notes = [note() for _ in range(count)]
    return [note.spoken for note in notes], [note.written for note in notes]


def as_lines(documents):
    """Each document on one line, with `<nl>` for its line breaks."""
    return [document.replace("\n", " <nl> ").replace("  ", " ") for document in documents]


def posts(days, seed=0, each=30, start=date(2021, 1, 4)):
    """Dated lines, `each` a day, in which no word trends. By default the first day is a Monday."""
    rng = random.Random(seed)
    words = ["the", "of", *(f"word{number}" for number in range(400))]
    weights = [1 / (rank + 3) for rank in range(len(words))]
    return [
        (start + timedelta(day), " ".join(rng.choices(words, weights, k=rng.randint(3, 9))))
        for day in range(days)
        for _ in range(each)
    ]


def story(day, text, count):
    """A news event to add to `posts`: `count` distinct lines of one day, which all contain `text`."""
    return [(day, f"{text}. x{day.toordinal()}n{number}") for number in range(count)]


def commands(group=cli.corpuscle, path=()):
    """Every command, as a pair of the words that call it and its `click.Command`."""
    for name in group.list_commands(None):
        command = group.get_command(None, name)
        if isinstance(command, click.Group):
            yield from commands(command, (*path, name))
        else:
            yield (*path, name), command


def tagged_topics(count, classes=5, seed=0):
    """Random texts, each with a list of one or two of the labels of `topics`."""
    texts, labels = topics(2 * count, classes, seed)
    spans = [slice(2 * row, 2 * row + 1 + row % 2) for row in range(count)]
    return [" ".join(texts[span]) for span in spans], [sorted(set(labels[span])) for span in spans]


def rated(count, seed=0):
    """Random texts and their scores: 3, plus 1 for each good word, less 1 for each bad one."""
    rng = random.Random(seed)
    rows = [rng.choices(["good", "bad", *(f"w{number}" for number in range(8))], k=8) for _ in range(count)]
    return list(map(" ".join, rows)), [3.0 + row.count("good") - row.count("bad") for row in rows]


def written_treebank(size, seed=0):
    """CoNLL-U with spacing, lemmas, features, multiword tokens, abbreviations and crossing links."""
    rng = random.Random(seed)
    lines = []

    def noun(head, relation):
        stem, is_plural = (
            rng.choice(["cook", "cat", "spoon", "lamp", "drum", "pilot", "river"]),
            rng.random() < 0.5,
        )
        features = f"Number={'Plur' if is_plural else 'Sing'}"
        return [stem + "s" * is_plural, stem, "NOUN", "NNS" if is_plural else "NN", features, head, relation]

    for number in range(size):
        verb = rng.choice(["wash", "paint", "lift", "call", "pull"])
        the = ["The", "the", "DET", "DT", "_", 2, "det"]
        past = [verb + "ed", verb, "VERB", "VBD", "Tense=Past", 0, "root"]
        kind = rng.randrange(4)
        if kind == 0:
            auxiliary = rng.choice(["did", "could", "would"])
            words = [the, noun(5, "nsubj"), [auxiliary, auxiliary, "AUX", "MD", "_", 5, "aux"]]
            words += [
                ["n't", "not", "PART", "RB", "_", 5, "advmod"],
                [verb, verb, "VERB", "VB", "_", 0, "root"],
            ]
        elif kind == 1:
            words = [the, noun(3, "nsubj"), past, ["of", "of", "ADP", "IN", "_", 5, "case"], noun(2, "nmod")]
        elif kind == 2:
            name = rng.choice(["Li", "Ames", "Okafor"])
            words = [the, noun(3, "nsubj"), past, ["Dr.", "Dr.", "PROPN", "NNP", "_", 5, "nmod"]]
            words += [[name, name, "PROPN", "NNP", "_", 3, "obj"]]
        else:
            words = [
                the,
                noun(3, "nsubj"),
                past,
                ["some", "some", "DET", "DT", "_", 5, "det"],
                noun(3, "obj"),
            ]
        words.append([".", ".", "PUNCT", ".", "_", 5 if kind == 0 else 3, "punct"])
        text = " ".join(word[0] for word in words).replace(" n't", "n't").replace(" .", ".")
        lines += ["# newpar"] * (number % 3 == 0) + [f"# sent_id = {number + 1}", f"# text = {text}"]
        for index, word in enumerate(words, 1):
            lines += [f"3-4\t{word[0]}n't" + "\t_" * 8] * (kind == 0 and index == 3)
            lines.append("\t".join(map(str, [index, *word, "_", "SpaceAfter=No" if index == 5 else "_"])))
        lines.append("")
    return "\n".join(lines) + "\n"


def annotated_names(size, seed=0):
    """Texts, and the start, end and label of each one's names."""
    rng = random.Random(seed)
    texts, spans = [], []
    for _ in range(size):
        person = rng.choice(["Ann Li", "Bob", "Carl Ames", "Dora", "Eve Okafor"])
        place = rng.choice(["Oslo", "Lima", "New York", "Cairo"])
        opening = rng.choice(["We met ", "Yesterday, ", "", "It was "])
        middle = rng.choice([" in ", "'s friend in ", " (a cook) from "])
        start = len(opening + person + middle)
        texts.append(opening + person + middle + place + rng.choice([".", "!", ", they say."]))
        spans.append([(len(opening), len(opening + person), "PER"), (start, start + len(place), "LOC")])
    return texts, spans
