import pytest

from tests.records.forms import FORMS, ROWS, SITE
from tests.records.reading import Read


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_original_rows(name):
    form = FORMS[name]
    flags = dict(zip(form.flags[::2], form.flags[1::2], strict=True))
    read = Read(
        form.data,
        keys=[flags["--key"]],
        encoding=flags.get("--encoding"),
        timezone=flags.get("--timezone"),
        time_format=flags.get("--time-format"),
    )
    assert not read.bad
    assert [(key, time, *values.values()) for key, time, values in read.records] == [
        (SITE, time.timestamp(), load) for time, load in ROWS
    ]
