"""Slow, obvious n-gram models on dictionaries, straight from the formulas."""

from collections import Counter, defaultdict
from functools import cache
from math import log10


def count(lines, order):
    padded = [("<s>", *line.split(), "</s>") for line in lines]
    return Counter(
        words[start : start + n]
        for words in padded
        for n in range(1, order + 1)
        for start in range(len(words) - n + 1)
    )


def discounts(smoothing, t):
    """What the counts 1, 2, ... lose; the last entry serves all greater counts.

    `t[k]` is the number of n-grams whose count is `k`.
    """
    if smoothing == "witten-bell":
        return [0]
    y = t[1] / (t[1] + 2 * t[2]) if t[1] and t[2] else None
    if smoothing in ("kneser-ney", "absolute"):
        return [y or 0.5]
    if smoothing == "modified-kneser-ney" and y and t[3] and t[4]:
        estimated = [k - (k + 1) * y * t[k + 1] / t[k] for k in (1, 2, 3)]
        if all(0 < d <= k for k, d in enumerate(estimated, 1)):
            return estimated
    for limit in range(7, 1, -1) if smoothing == "katz" else ():
        if all(t[r] for r in range(1, limit + 1)) and (m := (limit + 1) * t[limit + 1] / t[1]) < 1:
            estimated = [r - ((r + 1) * t[r + 1] / t[r] - m * r) / (1 - m) for r in range(1, limit + 1)]
            if all(0 < d < r for r, d in enumerate(estimated, 1)):
                return [*estimated, 0]
    return [0.5, 1, 1.5]


class Smoothed:
    def __init__(self, lines, order, smoothing="modified-kneser-ney", min_count=1):
        """`min_count` applies from bigrams up."""
        self.order = order
        self.smoothing = smoothing
        raw = count(lines, order)
        self.words = {gram[0] for gram in raw} - {"<s>"} | {"<unk>"}
        self.kept = {gram for gram in raw if len(gram) == 1 or raw[gram] >= min_count}
        continuations = Counter(gram[1:] for gram in raw)
        self.followers = defaultdict(dict)
        counts_of_counts = defaultdict(Counter)
        for gram in raw.keys() - {("<s>",)}:
            is_adjusted = "kneser" in smoothing and len(gram) < order and gram[0] != "<s>"
            adjusted_count = continuations[gram] if is_adjusted else raw[gram]
            self.followers[gram[:-1]][gram[-1]] = adjusted_count
            counts_of_counts[len(gram)][adjusted_count] += 1
        self.discounts = {n: discounts(smoothing, counts_of_counts[n]) for n in range(1, order + 1)}
        self.prob = cache(self._prob)

    def _prob(self, history, word):
        def lower(other):
            return self.prob(history[1:], other) if history else 1 / len(self.words)

        counts = self.followers.get(history, {})
        by_count = self.discounts[len(history) + 1]
        discounted = {
            follower: seen - by_count[min(seen, len(by_count)) - 1]
            for follower, seen in counts.items()
            if (*history, follower) in self.kept
        }
        if not discounted:
            return lower(word)
        total = sum(counts.values()) + (len(counts) if self.smoothing == "witten-bell" else 0)
        # Where nothing was discounted, one more count leaves some mass for the lower order.
        total += total == sum(discounted.values())
        freed_mass = 1 - sum(discounted.values()) / total
        if self.smoothing == "katz" and history and (unseen := 1 - sum(map(lower, discounted))) >= 1e-4:
            return discounted[word] / total if word in discounted else freed_mass / unseen * lower(word)
        return discounted.get(word, 0) / total + freed_mass * lower(word)

    def score(self, line):
        words = ["<s>", *(word if word in self.words else "<unk>" for word in line.split()), "</s>"]
        histories = (tuple(words[max(end - self.order + 1, 0) : end]) for end in range(1, len(words)))
        return sum(
            log10(self.prob(history, word)) for history, word in zip(histories, words[1:], strict=True)
        )


def back_off(table, history, word):
    """The log probability under `table`, which maps n-grams to their probability and back-off."""
    if (*history, word) in table:
        return table[(*history, word)][0]
    return table.get(history, (0, 0))[1] + back_off(table, history[1:], word)
