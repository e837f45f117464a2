"""`evaluate`, on a log in which four clubs read different things."""

import json
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from click.testing import CliRunner

from online_submod_daemon.cli import main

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


def test_without_matplotlib_only_the_image_is_refused(log, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "online-submod[plot]" in evaluate(log, "--plot", tmp_path / "a.png", status=2).stderr
    assert "in time order" in evaluate(log, "--max-visits", 70).stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("--user", "whom"), 1, "no column is called 'whom'; did you mean 'who'?"),
        (("--user", "what"), 1, "three different columns"),
        (("--visit", "nan"), 2, "or a number of seconds"),
        (("--embed", "title"), 2, "need --catalog"),
        (("--plot", "nowhere/plot.png"), 2, "there is no folder nowhere"),
    ],
)
def test_mistakes_are_named(log, arguments, status, message):
    assert message in evaluate(log, *arguments, status=status).stderr
