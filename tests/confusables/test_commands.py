import json

from corpuscle import load
from support import CHOICES, write


def test_train_run_and_eval(cli):
    cli(
        "confusables",
        "train",
        write("text", CHOICES),
        "--sets",
        write("sets", "then/than"),
        "-o",
        "m",
        "--prior",
        "exponential",
    )
    done = cli("confusables", "run", "m", "--confidence", 0.6, stdin="better  Then that\n\n")
    assert (done.stdout, done.stderr) == ("better  Than that\n\n", "changed 1 word(s)\n")
    assert json.loads(cli("confusables", "eval", "m", "text", "--json").stdout)["error_rate"] == 0
    assert load("m").classifier.prior == "exponential"
    assert "then/than" in cli("info", "m").stdout
