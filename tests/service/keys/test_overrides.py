"""Which overrides cover a key."""

import random
from fnmatch import fnmatchcase

from streamapt.service.keys.overrides import Override, Overrides


def test_a_key_gets_the_labels_of_the_patterns_that_fnmatch_finds_in_the_files_order():
    rng = random.Random(0)

    def texts(letters, count):
        return ["".join(rng.choices(letters, k=rng.randrange(6))) for _ in range(count)]

    patterns = texts("ab*", 200)
    each = [Override({}, {str(n): "", "last": str(n)}, text) for n, text in enumerate(patterns)]
    overrides = Overrides({}, each)
    for key in texts("ab", 100):
        fitting = [str(n) for n, pattern in enumerate(patterns) if fnmatchcase(key, pattern)]
        assert overrides.of(key).labels == dict.fromkeys(fitting, "") | {"last": fitting[-1]}
