import asyncio

import pytest

import online_submod as osm
from online_submod_daemon.engine.fold import Engine
from online_submod_daemon.logs.base import TooLarge, Unavailable
from online_submod_daemon.logs.embedded import log as embedded
from tests.support.gated_log import eventually, running_log
from tests.support.private_feed import privacy, schedule

SELECT = {"type": "select", "k": 1000}


def upsert(name):
    return {"type": "upsert", "id": name, "vector": [1, 0]}


async def live_ids(gated):
    (decision,) = await gated.submit(SELECT)
    return {item["id"] for item in decision["items"]}


async def test_what_arrives_during_a_commit_shares_the_next(tmp_path):
    async with running_log(tmp_path) as gated:
        gated.gate.clear()
        first = gated.submit(upsert("a"))
        await eventually(lambda: gated.batches)
        others = [gated.submit(upsert(n), SELECT | {"request_id": n}) for n in range(20)]
        await asyncio.sleep(0)
        gated.gate.set()
        assert await first == []
        for n, (decision,) in enumerate(await asyncio.gather(*others)):
            assert (decision["request_id"], len(decision["items"])) == (str(n), n + 2)
        assert gated.batches == [1, 40]


async def test_stopping_commits_the_batch_in_hand_and_refuses_the_rest(tmp_path):
    async with running_log(tmp_path) as gated:
        gated.gate.clear()
        in_hand = gated.submit(upsert("kept"))
        await eventually(lambda: gated.batches)
        waiting = gated.submit(upsert("refused"))
    assert await in_hand == []
    with pytest.raises(Unavailable, match="stopping; nothing in this request was applied"):
        await waiting
    async with running_log(tmp_path) as gated:
        assert await live_ids(gated) == {"kept"}


async def test_a_submission_whose_answers_are_too_large_is_undone(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded, "BATCH_RECORDS", 2)
    monkeypatch.setattr(embedded, "MAX_ANSWER_BYTES", 300)
    async with running_log(tmp_path) as gated:
        await gated.submit(upsert("a"))
        with pytest.raises(TooLarge, match="fewer requests"):
            await gated.submit(upsert("b"), *[SELECT] * 9)
        assert await live_ids(gated) == {"a"}


async def test_too_many_answers_never_undo_a_private_draw(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded, "BATCH_RECORDS", 2)
    monkeypatch.setattr(embedded, "MAX_ANSWER_BYTES", 300)
    async with running_log(tmp_path) as gated:
        await gated.submit(privacy(0), upsert("a") | {"ts": 0})
        answers = await gated.submit(*[schedule(10)] * 9)
        assert [answer.get("code") for answer in answers] == [None] * 4 + ["limit_exceeded"] * 5
    async with running_log(tmp_path) as gated:
        [[summary]] = await gated.log.read(Engine.feeds)
        assert summary.schedule.epsilon_spent > 0


async def test_a_record_that_trips_a_bug_is_set_aside_and_rolled_back(tmp_path, monkeypatch):
    delete = osm.Catalog.evict

    def delete_then_fail(catalog, item_id):
        if delete(catalog, item_id):
            raise RuntimeError("a bug")

    monkeypatch.setattr(osm.Catalog, "evict", delete_then_fail)
    monkeypatch.setattr(embedded, "BATCH_RECORDS", 2)
    async with running_log(tmp_path) as gated:
        poison = {"type": "delete", "id": "a"}
        (refusal,) = await gated.submit(upsert("a"), upsert("b"), upsert("c"), poison, upsert("d"))
        assert refusal["code"] == "internal_error"
        assert await live_ids(gated) == set("abcd")
    async with running_log(tmp_path) as gated:
        assert await live_ids(gated) == set("abcd")
