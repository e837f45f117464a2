#!/bin/sh
# Add three items over HTTP, and ask for two that differ. Needs `online-submod serve`.
set -eu

curl --silent --show-error --fail-with-body \
  --header "Authorization: Bearer ${ONLINE_SUBMOD_TOKEN:-none}" \
  --data-binary @- "${ONLINE_SUBMOD_URL:-http://127.0.0.1:8321}/v1/events" <<'EVENTS'
{"type": "upsert", "feed": "curl", "id": "rates", "vector": [1, 0], "score": 0.9}
{"type": "upsert", "feed": "curl", "id": "rates-again", "vector": [1, 0.01], "score": 0.8}
{"type": "upsert", "feed": "curl", "id": "storm", "vector": [0, 1], "score": 0.7}
{"type": "select", "feed": "curl", "request_id": "r1", "k": 2, "diversity": 0.9}
EVENTS
