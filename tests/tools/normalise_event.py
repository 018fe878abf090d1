"""Prints an envelope's event as Sentry's Relay normalises it. Errors and cuts appear under `_meta`."""

import json
import sys

from sentry_relay.processing import StoreNormalizer

with open(sys.argv[1], "rb") as envelope:
    header, item = json.loads(envelope.readline()), json.loads(envelope.readline())
    payload = envelope.read(item["length"])
    assert envelope.read() == b"\n", "the item's length is wrong"
normalizer = StoreNormalizer(project_id=1, enable_trimming=True, remove_other=True)
event = normalizer.normalize_event(raw_event=payload)
assert event["event_id"] == header["event_id"]
json.dump(event, sys.stdout)
