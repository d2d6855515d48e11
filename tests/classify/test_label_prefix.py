from corpuscle import MaxentClassifier


def test_labels_match_with_the_prefix_of_fasttext_whether_or_not_the_model_kept_it():
    texts = ["good fine", "bad awful"] * 5
    for trained in (["up", "down"], ["__label__Up", "__label__Down"]):
        model = MaxentClassifier().fit(texts, trained * 5)
        assert model.score(texts, ["__label__up", "__label__down"] * 5) == 1
