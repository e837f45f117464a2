"""Produce items and a request with plain aiokafka. `online-submod tail` shows the answer."""

import asyncio
import base64
import json
import os

import numpy as np
from aiokafka import AIOKafkaProducer

BOOTSTRAP = os.environ.get("ONLINE_SUBMOD_BOOTSTRAP", "127.0.0.1:9092")
TOPIC = os.environ.get("ONLINE_SUBMOD_PREFIX", "submod") + ".events"
FEED = b"products"


def events():
    random = np.random.default_rng(0)
    for number in range(1000):
        vector = random.standard_normal(64).astype("<f4")
        yield {
            "type": "upsert",
            "id": f"item-{number}",
            "vector": base64.b64encode(vector.tobytes()).decode(),  # A list works too, more slowly.
            "score": random.random(),
            "groups": {"brand": f"brand-{number % 20}"},
        }
    yield {"type": "select", "request_id": "r1", "k": 5, "max_per_group": {"brand": 1}}


async def main():
    # Idempotence keeps a feed's events in order, and single, when a send is retried.
    async with AIOKafkaProducer(bootstrap_servers=BOOTSTRAP, enable_idempotence=True) as producer:
        sends = [await producer.send(TOPIC, json.dumps(event).encode(), FEED) for event in events()]
        await asyncio.gather(*sends)
    print(f"sent {len(sends)} events to {TOPIC}")


if __name__ == "__main__":
    asyncio.run(main())
