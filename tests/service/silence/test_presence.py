"""A key's presence, as a release stored it."""

import orjson

from streamapt.service.silence.cadence import Cadence
from streamapt.service.silence.presence import Presence

# Two features came every minute, until one of them stopped.
RELEASED = {
    "pulse": {
        "last": 1740.0,
        "previous": 1680.0,
        "born": 0.0,
        "first_times": None,
        "usual": 60.0,
        "pauses": [],
        "resumed": None,
        "is_silent": False,
    },
    "n_seen": 30,
    "vouched": 1740.0,
    "regulars": ["a"],
    "others": {
        "b": {
            "last": 1140.0,
            "previous": 1080.0,
            "born": 0.0,
            "first_times": None,
            "usual": 60.0,
            "pauses": [],
            "resumed": None,
            "is_silent": True,
        }
    },
    "lapses": [[["b"], 1140.0, 1380.0]],
}


def test_it_is_read_and_written_as_released():
    presence = Presence(Cadence.at(0.0), 1, 0.0, ["a", "b"])
    for minute in range(1, 30):
        presence.observe(60.0 * minute, ["a", "b"] if minute < 20 else ["a"], "auto")
        presence.n_seen += 1
    assert Presence.from_plain(RELEASED) == presence
    assert orjson.loads(orjson.dumps(presence.to_plain())) == RELEASED
