import json
import os
import re
import signal
import subprocess
import urllib.request
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from click.testing import CliRunner

from online_submod_daemon.cli import main
from online_submod_daemon.demo import movielens, vectors
from tests.support.daemon import COMMAND, DEADLINE_S, environment


@contextmanager
def demo(folder, *flags):
    """The demo in a process group of its own, which must be empty once it has ended."""
    # A setting meant for a real deployment must not reach the demo's daemon.
    env = environment({"TMPDIR": str(folder), "ONLINE_SUBMOD_MAX_ITEMS": "1"})
    with subprocess.Popen(
        [*COMMAND, "demo", *flags],
        env=env,
        stdout=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
    ) as process:
        try:
            yield process
            assert process.wait(DEADLINE_S) == 0
            with pytest.raises(ProcessLookupError):
                os.killpg(process.pid, 0)
            assert not list(folder.glob("online-submod-*"))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def check_tour(text):
    assert "Streamed 9,066 films" in text
    assert text.index("A feed for ann") < text.index("scores and vectors")
    pairs = re.findall(r"redundancy (\S+) +redundancy (\S+)", text)
    assert [float(curated) < float(plain) for plain, curated in pairs] == [True]
    first, *_, last = re.findall(r"([\d,]+) .* (\d+)% +([+-]0\.\d+)", text)
    assert last[0] == "3,896"
    assert int(last[1]) > max(int(first[1]), 90)
    assert float(last[2]) < 0
    own = text.partition("A feed for ann")[2].partition("The feed learnt")[0]
    assert "+ Aladdin (1992)" in own
    assert "+ The Lion King" not in own
    assert re.search("people who liked (Toy Story|Finding Nemo|The Lion King)", own)
    rows = dict(re.findall(r"Because you liked (.*)\n\n((?:  .*\n){5})", text))
    assert list(rows) == ["Toy Story (1995)", "Finding Nemo (2003)", "The Lion King (1994)"]
    assert "Toy Story 2" in rows["Toy Story (1995)"]
    assert "no measurement" in " ".join(text.split())
    assert "GroupLens" in text


@pytest.mark.slow
def test_serving_goes_on_until_a_signal(tmp_path):
    with demo(tmp_path, "--serve", "--listen", "127.0.0.1:0") as process:
        text = ""
        while not (found := re.search(r"live page is at (\S+)\?viewer=ann", text)):
            text += (line := process.stdout.readline())
            assert line, text
        check_tour(text)
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(f"{found[1]}v1/feeds") as response:
            assert [(feed["name"], feed["items"]) for feed in json.load(response)] == [
                ("films", 9066)
            ]
        process.terminate()


def test_through_kafka_it_ends_by_itself(tmp_path, kafka_jars):
    with demo(tmp_path, "--kafka") as process:
        text, _ = process.communicate(timeout=2 * DEADLINE_S)
        assert "Apache Kafka is running" in text
        check_tour(text)


@pytest.mark.parametrize("flags", ["--rate 5", "--traffic --kafka", "--listen 127.0.0.1:0"])
def test_a_flag_that_would_be_ignored_is_refused(flags):
    result = CliRunner().invoke(main, ["demo", *flags.split()])
    assert result.exit_code == 2
    assert re.search("needs --|does not go with", result.stderr)


@pytest.mark.slow
def test_every_like_is_in_one_visit_and_every_film_has_a_title():
    ratings = movielens.ratings()
    visits = movielens.visits(ratings)
    assert sum(len(visit.liked) for visit in visits) == (ratings.rating >= 4).sum()
    titles = {film.id: film.title for film in movielens.films(ratings)}
    assert titles["318"] == "The Shawshank Redemption (1994)"
    assert sum(title == f"Film {number}" for number, title in titles.items()) == 5
    assert not any("(nan)" in title for title in titles.values())


def test_likes_come_only_from_the_visits_that_are_given():
    films = [movielens.Listing(id, id, []) for id in "abc"]
    visits = [movielens.FilmVisit("ann", ["b"]), movielens.FilmVisit("bob", ["b", "a"])]
    assert movielens.likes(films, visits[:1]).tolist() == [[0], [1], [0]]
    assert movielens.likes(films, visits).tolist() == [[0, 1], [1, 1], [0, 0]]


def test_titles_put_a_sequel_nearest_and_give_every_film_a_direction():
    names = ["Toy Story", "Toy Story 2", "Shrek", "Psycho", "M"]
    genres = [["Animation"]] * 3 + [["Horror"], []]
    found = vectors.from_titles(names, genres)
    assert np.linalg.norm(found, axis=1) == pytest.approx(1, abs=1e-6)
    sequel, same_genre, other = found[1:4] @ found[0]
    assert sequel > same_genre > other
