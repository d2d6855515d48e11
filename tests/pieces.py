"""Text in many scripts, and small SentencePiece models of it."""

import io
import random
from functools import cache

import sentencepiece

#: Model-written. Each line has something that a normaliser treats in a way of its own.
SCRIPTS = [
    "The 3 cats cost $1,234.50 — or so they said… “Really?” --- yes; 1.2.3 and 2024-01-05!",
    "Ett år på Öland: sjön är blå, 12,5 grader.\nNästa rad\r\noch en\rtill.\tSlut",
    "L’été à Genève, « ça coûte 1 000 € » – œuvre naïve ﬁnie ½ ²",
    "ΟΔΥΣΣΕΥΣ και ο ΣΟΦΟΣ. Άλφα, ΐ ΣΑΣ; Σ",
    "İstanbul'da IŞIK ılık STRASSE ẞ ǅ",
    "Ёжик й Україна 1941 года, «Привет»",
    "مَرْحَبًا بِالْعَالَم ٣٫١٤ و ١٢،٣ ﷺ",
    "שָׁלוֹם עוֹלָם 5784",
    "नमस्ते दुनिया १२३.४ क़ िि தமிழ் கொ",
    "สวัสดีชาวโลก ๑๒๓ น้ำ",
    "안녕하세요 세계 한국어 ㄱㅏ",
    "你好，世界。《书》【１２３】：“引”（括）！？～％．\u3000全角ＡＢ",
    "がぎぐ パン ｶﾞ ㍿ 「引用」、",
    "Tiếng Việt có dấu: người, được",
    "👨‍👩‍👧 😀\ufe0f a\u200bb\u00adc\u00a0d\u2028e\x00f\x85g ▁mark▁ <s> </s> <unk>",
    "\u0301 \x1f e\u0301 1\u03012 \U0001d165\u302e \u2329x\u232a ►━ \u0301",
]


def mixed_texts(count, seed=0, words=40):
    """Texts of words from all the `SCRIPTS`, some of them cut or joined."""
    rng = random.Random(seed)
    vocabulary = " ".join(SCRIPTS).split(" ")

    def word():
        whole = rng.choice(vocabulary)
        return rng.choice([whole, whole, whole[: rng.randint(0, 5)], whole + rng.choice(vocabulary)])

    return [" ".join(word() for _ in range(rng.randint(1, words))) for _ in range(count)]


@cache
def piece_model(**options):
    """The bytes of a SentencePiece model that knows most characters of the `SCRIPTS`."""
    texts = [text.replace("\0", "") for text in mixed_texts(300)]
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(texts + [text.lower() for text in texts]),
        model_writer=(file := io.BytesIO()),
        **{"vocab_size": 900, "hard_vocab_limit": False, "character_coverage": 0.99, **options},
        num_threads=1,
        minloglevel=2,
    )
    return file.getvalue()


def processor(model):
    return sentencepiece.SentencePieceProcessor(model_proto=model)
