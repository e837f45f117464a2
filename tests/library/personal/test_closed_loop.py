"""People click only what they are shown."""

import pytest

from benchmarks.personal.closed_loop import RIVALS, Personal, World, simulate


@pytest.mark.slow
@pytest.mark.parametrize(
    "world",
    [World("clicked, seen", 10, 8, True, 800), World("liked", 10, 8, False, 1600)],
    ids=["seen", "liked"],
)
def test_a_better_new_item_takes_its_place_and_the_feed_beats_trending(world):
    result = simulate(world, Personal, seed=1)
    assert result.better > 0.8 and result.poor < 0.2
    assert result.clicks > max(simulate(world, rival, seed=1).clicks for rival in RIVALS)
