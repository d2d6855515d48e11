"""Recommends items with one exponential-prior model for each (Goodman 2004).

Each item is predicted from a user's other items. The prior leaves few weights, so each model reads
as a short list of reasons. The users are simulated: each likes one genre, and a little of the rest.
"""

import numpy as np

import corpuscle

GENRES = ("crime", "cooking", "history", "poetry", "science", "travel")
ITEMS_PER_GENRE = 20
ITEMS = [f"{genre}-{number}" for genre in GENRES for number in range(1, ITEMS_PER_GENRE + 1)]


def main() -> None:
    rng = np.random.default_rng(0)
    # Each matrix has a row for each user and a column for each item.
    liked = rng.integers(len(GENRES), size=(5000, 1)) == np.arange(len(ITEMS)) // ITEMS_PER_GENRE
    owned = rng.random(liked.shape) < np.where(liked, 0.5, 0.02) * rng.uniform(0.2, 1, len(ITEMS))
    train, test = owned[:4000], owned[4000:]
    # A test user needs one item to hide, and another to predict it from.
    test = test[test.sum(1) > 1]

    model = corpuscle.MultilabelMaxent(prior="exponential").fit(train)
    print(
        f"{len(ITEMS)} models with {model.info()['parameters']:,} weights, at strength {model.strength_:.2f}"
    )
    # The feature of a matrix's column is named by a letter and the column's number.
    reasons = ", ".join(ITEMS[int(name[1:])] for name, _ in model.top_features(4)[0])
    print(f"{ITEMS[0]} goes with {reasons}")

    # Hide one item of each test user, and look for it among the ten best items that the user lacks.
    hidden = np.array([rng.choice(np.flatnonzero(row)) for row in test])
    test[np.arange(len(test)), hidden] = False
    for name, scores in (("the models", model.predict_proba(test)), ("popularity", train.mean(0))):
        top_ten = np.where(test, -1, scores).argsort(1)[:, -10:]
        print(f"Hidden item in the top ten by {name}: {(top_ten == hidden[:, None]).any(1).mean():.0%}")


if __name__ == "__main__":
    main()
