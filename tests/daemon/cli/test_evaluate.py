"""`evaluate`, on a log in which four clubs read different things."""

import json
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

from online_submod_daemon.cli import main

pytestmark = pytest.mark.slow

FLAGS = ("--user", "who", "--item", "what", "--time", "when", "--k", "3")


@pytest.fixture
def log(tmp_path):
    random = np.random.default_rng(0)
    rows = [
        f"{19_675 * 86_400 + 3600 * (3 * user + turn)},u{user},{club}{item}\n"
        for user, club in enumerate(random.choice([*"abcd"], 60))
        for turn, item in enumerate(random.permutation(3))
    ]
    path = tmp_path / "log.csv"
    path.write_text("".join(["when,who,what\n", *rows, rows[0]]))
    return path


def evaluate(log, *arguments, status=0):
    arguments = ["evaluate", str(log), *FLAGS, *map(str, arguments)]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_the_table_and_the_plots_show_what_the_json_holds(log, tmp_path):
    report = json.loads(evaluate(log, "--json").stdout)
    assert (report["visits"], report["scored_visits"], report["scored_users"]) == (180, 144, 48)
    personal, schedule, trending = (method["hit_rate"] for method in report["methods"])
    assert personal["value"] > 0.1 + max(schedule["value"], trending["value"])
    result = evaluate(log, "--plot", tmp_path / "plot.svg")
    assert f"{personal['value']:.3f} ± {personal['standard_error']:.3f}" in result.stdout
    assert "above trending" in result.stdout
    chart = "".join(line[7:] for line in result.stdout.splitlines() if line[5:7] == " |")
    assert [chart.count(mark) for mark in "PST"] == [len(report["methods"][0]["curve"])] * 3
    assert "had met the item before: 1" in result.stderr
    assert ElementTree.parse(tmp_path / "plot.svg").getroot().tag.endswith("svg")


def test_a_log_and_a_catalogue_without_headers(log, tmp_path):
    log.write_text(log.read_text().partition("\n")[2].replace(",", "::") + "soon::u1::a0\n")
    (catalog := tmp_path / "items.dat").write_text("a0\t1 0\nb0\t0 1\n")
    flags = "--columns", "when,who,what", "--catalog", catalog, "--catalog-columns", "id,vector"
    result = evaluate(log, *flags, "--skip-bad-rows", "--json")
    assert json.loads(result.stdout)["visits"] == 180
    assert "Bad rows skipped: 1 of 182" in result.stderr
    assert "Items with a vector: 2 of 12" in result.stderr


def test_a_period_and_a_limit_set_the_visits(log):
    result = evaluate(log, "--json", "--visit", "day", "--max-visits", 20)
    assert json.loads(result.stdout)["visits"] == 20
    assert "the first 20 of 60 visits" in result.stderr


def test_vectors_come_from_a_catalogue_and_diversity_acts_on_them(log, tmp_path):
    rows = [
        {"sku": f"{club}{n}", "vector": (np.eye(7)[c] + 0.5 * np.eye(7)[4 + n]).tolist()}
        for c, club in enumerate("abcd")
        for n in range(3)
    ]
    (catalog := tmp_path / "items.json").write_text(json.dumps(rows))
    rates = []
    for diversity in (0, 1):
        result = evaluate(
            log, "--json", "--catalog", catalog, "--id", "sku", "--diversity", diversity
        )
        assert "Items with a vector: 12 of 12" in result.stderr
        rates.append(json.loads(result.stdout)["methods"][0]["hit_rate"]["value"])
    assert rates[0] > rates[1] + 0.1
    catalog.write_text('[{"id": "other", "vector": [1]}]')
    assert "none of the log's items" in evaluate(log, "--catalog", catalog, status=1).stderr


def figures(log, *arguments):
    return json.loads(evaluate(log, "--json", *arguments).stdout)


def hit_rates(report):
    return [method["hit_rate"]["value"] for method in report["methods"]]


def test_a_log_without_times_is_taken_in_order(log):
    timed, untimed = figures(log), figures(log, "--time", "")
    assert (untimed["visits"], untimed["scored_visits"]) == (180, 144)
    assert hit_rates(untimed)[2] == hit_rates(timed)[2]
    assert hit_rates(untimed)[0] > 0.1 + hit_rates(timed)[2]
    assert "disliking_visits" not in untimed


def test_labels_alone_find_items_that_only_one_other_user_has_met(tmp_path):
    kinds = [f"k{n}" for n in range(12)]
    rows = [f"first,{kind}-{n}\n" for n in range(4) for kind in kinds]
    rows += [f"fan-{kind},{kind}-{n}\n" for n in (2, 0, 3, 1) for kind in kinds]
    (log := tmp_path / "log.csv").write_text("".join(["who,what\n", *rows]))
    items = "".join(f"{kind}-{n},{kind}\n" for kind in kinds for n in range(4))
    (catalog := tmp_path / "items.csv").write_text(f"id,kind\n{items}")
    without = hit_rates(figures(log, "--time", ""))[0]
    for flag in ("--topics", "--group", "--labels"):
        result = evaluate(log, "--json", "--time", "", "--catalog", catalog, flag, "kind")
        assert "Items with a vector: 0 of 48; with labels: 48" in result.stderr
        assert hit_rates(json.loads(result.stdout))[0] > without + 0.1


def test_ratings_give_a_dislike_rate_and_only_likes_are_hits(tmp_path):
    stars = {"bait": 1, "fine": 3, "good": 5}
    rows = [f"u{user},{item},{stars[item]}\n" for user in range(20) for item in stars]
    (log := tmp_path / "log.csv").write_text("".join(["who,what,stars\nfan,bait,5\n", *rows]))
    flags = "--time", "", "--rating", "stars", "--liked-from", 4, "--disliked-to", 2
    report = figures(log, *flags)
    assert (report["visits"], report["scored_visits"], report["disliking_visits"]) == (61, 17, 16)
    assert hit_rates(report)[::2] == [1, 1]
    assert (
        report["methods"][2]["dislike_rate"]["value"] == 1
    )  # Three positions, and two liked items.
    assert "Dislike rate" in evaluate(log, *flags).stdout
    report = figures(log, *flags, "--k", 1)
    assert report["methods"][0]["dislike_rate"]["value"] == 0


def test_what_was_met_before_is_a_hit_only_with_hide_s(tmp_path):
    rows = [
        f"{1_700_000_000 + 7200 * (2 * user + turn)},u{user},tea,{action}\n"
        for user in range(10)
        for turn, action in enumerate(["view", "buy"])
    ]
    (log := tmp_path / "log.csv").write_text("".join(["when,who,what,did\n", *rows]))
    flags = "--action", "did", "--strength", "view=0.1,buy=1"
    for hiding, scored, rate in (
        ((), 8, 1),
        (("--hide-s", 3600), 16, 1),
        (("--hide-s", "view=0"), 16, 1),
        (("--hide-s", 7201), 16, 0.5),
        (("--hide-s", "buy=0"), 16, 0.5),
    ):
        report = figures(log, *flags, *hiding)
        assert (report["scored_visits"], hit_rates(report)[::2]) == (scored, [rate, rate])
    assert figures(log)["visits"] == 10
    assert hit_rates(figures(log, "--hide-s", 0))[::2] == [1, 1]


def test_without_matplotlib_only_the_image_is_refused(log, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "online-submod[plot]" in evaluate(log, "--plot", tmp_path / "a.png", status=2).stderr
    assert "in time order" in evaluate(log, "--max-visits", 70).stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("--user", "whom"), 1, "no column is called 'whom'; did you mean 'who'?"),
        (("--user", "what"), 1, "must name different columns"),
        (("--visit", "nan"), 2, "or a number of seconds"),
        (("--embed", "title"), 2, "need --catalog"),
        (("--hide-s", "cart=0"), 2, "--hide-s names 'cart'; the actions are 'seen'"),
        (("--hide-s", "-1"), 2, "cannot be negative"),
        (("--hide-s", "soon"), 2, "'soon' is not a number"),
        (("--time", "", "--hide-s", "60"), 2, "can only be 0"),
        (("--time", "", "--rating", "when", "--liked-from", "1e12"), 1, "has a like to find"),
        (("--plot", "nowhere/plot.png"), 2, "there is no folder nowhere"),
    ],
)
def test_mistakes_are_named(log, arguments, status, message):
    assert message in evaluate(log, *arguments, status=status).stderr
