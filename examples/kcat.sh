#!/bin/sh
# The same through Kafka, with kcat. Needs `online-submod serve --bootstrap HOST:PORT`.
set -eu
bootstrap=${ONLINE_SUBMOD_BOOTSTRAP:-127.0.0.1:9092}
prefix=${ONLINE_SUBMOD_PREFIX:-submod}
request="kcat-$$-$(date +%s)"

# The record's key names the feed.
kcat -P -b "$bootstrap" -t "$prefix.events" -k kcat <<EVENTS
{"type": "upsert", "id": "rates", "vector": [1, 0], "score": 0.9}
{"type": "upsert", "id": "rates-again", "vector": [1, 0.01], "score": 0.8}
{"type": "upsert", "id": "storm", "vector": [0, 1], "score": 0.7}
{"type": "select", "request_id": "$request", "k": 2, "diversity": 0.9}
EVENTS

# Without read_committed, a reader may also see answers from transactions that were aborted.
for _ in $(seq 60); do
  kcat -C -b "$bootstrap" -t "$prefix.decisions" -X isolation.level=read_committed -e -q |
    grep "\"$request\"" && exit
  sleep 1
done
echo "no answer came; is a daemon running?" >&2
exit 1
