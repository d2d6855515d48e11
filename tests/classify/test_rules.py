import numpy as np
import pytest

from corpuscle import DecisionList, MarginPerceptron, OptionError, TransformationList
from support import topics

WINDY, CALM = {"windy": 1}, {}
DAYS = [WINDY] * 1000 + [CALM] * 1000
WEATHER = ["rain"] * 995 + ["dry"] * 5 + ["rain", "dry"] * 500


def test_only_the_incremental_list_gets_the_calm_days_right():
    days = [day or {"calm": 1} for day in DAYS]
    rain = {
        name: DecisionList(learner=name).fit(days, WEATHER).predict_proba(days[::1000])[:, 1]
        for name in ("sorted", "incremental")
    }
    assert rain["sorted"] == pytest.approx([0.995, 0.7475], abs=1e-3)
    assert rain["incremental"] == pytest.approx([0.995, 0.5], abs=1e-3)


def test_a_rule_has_the_discounted_distribution_and_reads_well():
    model = DecisionList().fit(DAYS, WEATHER)
    assert model.predict_proba([WINDY])[0, 1] == pytest.approx((995 - 0.7) / 1000 + 0.7 * 2 / 1000 * 0.7475)
    assert list(map(str, model.rules())) == ["if [windy] then rain (99.5%)", "otherwise rain (74.8%)"]
    assert [explanation.reasons for explanation in model.explain([WINDY, CALM])] == [
        [("windy", 1)],
        [("otherwise", 2)],
    ]


def test_pruning_keeps_part_of_the_sorted_list_in_order():
    whole, pruned = (
        [rule.question for rule in DecisionList(learner=name).fit(*topics(400)).rules()]
        for name in ("sorted", "pruned")
    )
    assert 5 < len(pruned) < len(whole) / 10
    assert pruned == [question for question in whole if question in pruned]


def test_a_later_transformation_overrides_an_earlier_one():
    rows = [{}] * 20 + [{"bird": 1}] * 9 + [{"bird": 1, "penguin": 1}] * 3
    model = TransformationList().fit(rows, ["walks"] * 20 + ["flies"] * 9 + ["walks"] * 3)
    assert list(map(str, model.rules())) == [
        "if [penguin] then walks",
        "if [bird] then flies",
        "otherwise walks",
    ]
    assert model.evaluate(rows[:1], ["walks"]).entropy is None


def test_the_perceptron_keeps_its_margin():
    x, y = np.array([[1, 0], [0, 1], [2, 1], [1, 3]]), np.array([0, 1, 0, 1])
    for margin in (1, 30):
        leads = MarginPerceptron(margin=margin, iterations=3000).fit(x, y).decision_function(x) * (2 * y - 1)
        assert 0.95 * margin < leads.min() < margin + 12


@pytest.mark.parametrize(
    "model",
    [DecisionList(learner="sorted", threshold=1), DecisionList(discount=1), MarginPerceptron(margin=-1)],
)
def test_bad_options(model):
    with pytest.raises(OptionError):
        model.fit(DAYS, WEATHER)
