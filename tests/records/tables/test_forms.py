import pytest

from tests.records.forms import FORMS, ROWS, SITE
from tests.records.reading import Read


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_original_rows(name):
    read = Read(FORMS[name].data, **FORMS[name].options)
    assert not read.bad
    assert [(key, time, *values.values()) for key, time, values in read.records] == [
        (SITE, time.timestamp(), load) for time, load in ROWS
    ]
