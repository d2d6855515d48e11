"""Text and models for the tests."""

import random
import warnings
from contextlib import contextmanager
from datetime import date, timedelta
from itertools import accumulate
from pathlib import Path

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
        for at in range(1, len(ids)):
            if rng.random() < 0.4:
                ids[at] = (ids[at - 1] * 7 + ids[at] % 3) % words
        return " ".join(f"w{word}" if word % 9 else f"a-rather-long-wörd{word}" for word in ids)

    return [sentence() for _ in range(count)]


def templated(count, seed=0, kinds="abcd"):
    """Random sentences of one word of each of these kinds."""
    rng = random.Random(seed)
    return [" ".join(f"{kind}{rng.randrange(20)}" for kind in kinds) for _ in range(count)]


@contextmanager
def quietly():
    """Small corpora warn about their discounts."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CorpuscleWarning)
        yield


def train(data, counts=False, **options):
    with quietly():
        model = NgramModel(**options)
        return model.fit_counts(data) if counts else model.fit(data)


def arpa_table(model):
    """Each n-gram's log probability and back-off."""
    rows = [line.split("\t") for line in saved(model, "table.arpa").decode().splitlines() if "\t" in line]
    return {tuple(row[1].split()): (float(row[0]), float([*row, 0][2])) for row in rows}


def write(name, content):
    """A file of bytes, of a string, or of lines."""
    text = content if isinstance(content, str | bytes) else "".join(f"{line}\n" for line in content)
    path = Path(name)
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return path


def saved(model, name="saved.model"):
    model.save(name)
    return Path(name).read_bytes()


def load_quietly(path):
    with quietly():
        return load(path)


def topics(count, classes=4, seed=0):
    """Random texts, each with some words of its own label, and those labels."""
    rng = random.Random(seed)
    labels = [rng.randrange(classes) for _ in range(count)]

    def word(label):
        return f"k{label}x{rng.randrange(12)}" if rng.random() < 0.3 else f"w{rng.randrange(150)}"

    return [" ".join(word(label) for _ in range(10)) for label in labels], [f"t{label}" for label in labels]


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
    """Random sentences of a word, a part of speech and a chunk label, which takes some context to tell."""
    rng = random.Random(seed)

    def sentence():
        rows = []
        for _ in range(rng.randint(1, 5)):
            kind, tags = rng.choice(
                [("NP", "DN"), ("NP", "DAN"), ("NP", "N"), ("VP", "V"), ("VP", "MV"), ("", "P")]
            )
            for at, tag in enumerate(tags):
                label = f"{'BI'[at > 0]}-{kind}" if kind else "O"
                rows.append((f"{tag.lower()}{rng.randrange(15)}", rng.choice([tag] * 9 + ["X"]), label))
        return rows

    return [sentence() for _ in range(count)]


def columns(sentences, separator=" "):
    """The text of a column file."""
    return "".join("".join(f"{separator.join(row)}\n" for row in rows) + "\n" for rows in sentences)


def split_labels(sentences):
    return [[row[:-1] for row in rows] for rows in sentences], [
        [row[-1] for row in rows] for rows in sentences
    ]


def segmented(count, seed=0, words=slice(150)):
    """Random lines of made-up words in Han characters, from a slice of one vocabulary."""
    rng = random.Random(0)
    vocabulary = [
        "".join(chr(0x5400 + rng.randrange(250)) for _ in range(rng.choice([1, 2, 2, 3]))) for _ in range(400)
    ]
    rng = random.Random(seed)
    return [" ".join([*rng.choices(vocabulary[words], k=rng.randint(3, 10)), "。"]) for _ in range(count)]


def treebank(count, seed=0):
    """Random trees as rows of a word, a tag, a head and a relation."""
    rng = random.Random(seed)

    def word(tag, relation, left=(), right=(), form=None):
        return {
            "row": (form or f"{tag[:3].lower()}{chr(97 + rng.randrange(26))}", tag, relation),
            "left": left,
            "right": right,
        }

    def noun(relation, case=None):
        left = [word("ADP", "case", form=case)] * bool(case) + [
            word("DET", "det", form=rng.choice(["the", "a"]))
        ]
        left += [word("ADJ", "amod") for _ in range(rng.choice([0, 0, 1, 2]))]
        return word("NOUN", relation, left, [noun("nmod", "of")] if not case and rng.random() < 0.3 else [])

    def flatten(node, head):
        left, right = (
            [pair for own in node[side] for pair in flatten(own, node)] for side in ("left", "right")
        )
        return [*left, (node, head), *right]

    def sentence():
        right = [noun("obj")] * rng.randrange(2) + [noun("obl", "in")] * rng.randrange(2)
        pairs = flatten(
            word("VERB", "root", [noun("nsubj")], [*right, word("PUNCT", "punct", form=".")]), None
        )
        places = {id(node): place for place, (node, _) in enumerate(pairs, 1)}
        return [(*node["row"][:2], places.get(id(head), 0), node["row"][2]) for node, head in pairs]

    return [sentence() for _ in range(count)]


def conllu(trees):
    """The text of such trees."""
    return columns(
        [
            [
                (str(at), form, "_", tag, "_", "_", str(head), relation, "_", "_")
                for at, (form, tag, head, relation) in enumerate(rows, 1)
            ]
            for rows in trees
        ],
        "\t",
    )


def bilingual(count, seed=0):
    """Random sentences, their translations and the true links. Adjectives move, and `ne _ pas` is `not`."""
    rng = random.Random(seed)

    def word(kind, size):
        letter = chr(97 + rng.randrange(size))
        return f"{kind}{letter}", f"{letter}{kind}".upper()

    def pair():
        source, target, links = [], [], set()

        def add(words, order):
            links.update((len(source) + i, len(target) + j) for j, own in enumerate(order) for i in own)
            source.extend(own[0] for own in words)
            target.extend(words[own[0]][1] for own in order)

        for verb in (True, False):
            noun = [word("d", 2), word("n", 20), word("a", 8)]
            add(*rng.choice([(noun, [[0], [2], [1]]), (noun[:2], [[0], [1]])]))
            denied = [("ne", "NOT"), word("v", 12), ("pas", "")]
            if verb:
                add(*rng.choice([(denied, [[0, 2], [1]]), (denied[1:2], [[0]])]))
        return " ".join(source), " ".join(target), " ".join(f"{i}-{j}" for i, j in sorted(links))

    return tuple(map(list, zip(*(pair() for _ in range(count)), strict=True)))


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


def dictations(count, seed=0):
    """Made-up clinic notes, as they were said and as they were written."""
    rng, notes = random.Random(seed), []
    troubles = ["headache", "fever", "nausea", "hypertension", "asthma", "back pain", "a cough"]
    days = {
        "may third": "05/03",
        "june twelfth": "06/12",
        "october twenty first": "10/21",
        "march first": "03/01",
    }
    for _ in range(count):
        age, dose, high, low = (rng.randrange(*ends) for ends in ((18, 90), (10, 900), (100, 170), (60, 99)))
        (a, b, c), who, day = rng.sample(troubles, 3), rng.choice(["he", "she"]), rng.choice(list(days))
        drug, year, tenths = (
            rng.choice(["Tylenol", "aspirin", "Motrin"]),
            rng.randrange(10, 30),
            rng.randrange(10),
        )
        story = [
            (f"{who} reports {a} {b} and {c}", f"{who} reports {a}, {b}, and {c}"),
            (f"{who} denies {b}", f"{who} denies {b}"),
            (f"i saw the patient on {day} twenty {say(year)}", f"I saw the patient on {days[day]}/20{year}"),
            (f"blood pressure is {say(high)} over {say(low)}", f"blood pressure is {high}/{low}"),
            (f"temperature is {say(low)} point {say(tenths)}", f"temperature is {low}.{tenths}"),
            (f"however the ct shows no {c}", f"however, the CT shows no {c}"),
        ]
        steps = [
            (f"start {drug.lower()} {say(dose)} milligrams daily", f"Start {drug} {dose} mg daily."),
            (f"return in {say(year)} days", f"Return in {year} days."),
            (f"call if {a} returns", f"Call if {a} returns."),
        ]
        story, steps = rng.sample(story, rng.randint(2, 4)), rng.sample(steps, rng.randint(2, 3))
        opening = f"history the patient is a {say(age)} year old with {a}"
        said = " ".join([opening, *(own for own, _ in story), "plan", " next ".join(own for own, _ in steps)])
        stumbles = (
            rng.choices(
                [f"{word} ", f"uh {word} ", f"um {word} ", f"{word} {word} "],
                [40, 2, 1, word in ("the", "is", "with", who) and 8],
            )[0]
            for word in said.split()
        )
        text = " ".join(f"{own[0].upper()}{own[1:]}." for _, own in story)
        plan = "".join(f"\n{number}. {own}" for number, (_, own) in enumerate(steps, 1))
        notes.append(
            (
                "".join(stumbles).strip(),
                f"HISTORY: The patient is a {age}-year-old with {a}. {text}\n\nPLAN:{plan}",
            )
        )
    return [own for own, _ in notes], [own for _, own in notes]


def as_lines(documents):
    return [own.replace("\n", " <nl> ").replace("  ", " ") for own in documents]


def posts(days, seed=0, each=30, start=date(2021, 1, 4)):
    """Dated lines in which nothing happens. The first day is a Monday."""
    rng = random.Random(seed)
    words = ["the", "of", *(f"word{at}" for at in range(400))]
    weights = [1 / (at + 3) for at in range(len(words))]
    return [
        (start + timedelta(day), " ".join(rng.choices(words, weights, k=rng.randint(3, 9))))
        for day in range(days)
        for _ in range(each)
    ]


def story(day, text, count):
    """So many different lines of one day that have `text`."""
    return [(day, f"{text}. x{day.toordinal()}n{at}") for at in range(count)]


def commands(group=cli.corpuscle, path=()):
    """Every command, after the words that call it."""
    for name in group.list_commands(None):
        found = group.get_command(None, name)
        yield from (
            commands(found, (*path, name)) if isinstance(found, click.Group) else [((*path, name), found)]
        )
