"""What has been released keeps working, and nothing becomes public by accident."""

import json

import pytest

from tests import public_api

RECORD = json.loads(public_api.RECORD.read_text())


def test_every_recorded_name_and_call_still_works():
    assert public_api.broken(RECORD, public_api.describe()) == []


def test_everything_public_is_recorded():
    new = {name: each for name, each in public_api.describe().items() if RECORD.get(name) != each}
    assert new == {}, "If these are meant to be permanent, run: python -m tests.public_api"


@pytest.mark.parametrize(
    ("now", "is_break"),
    [
        (lambda a, b=1, *, c=2: None, False),
        (lambda a, b=1, d=0, *, e=0, c=2: None, False),
        (lambda a, d=0, b=1, *, c=2: None, True),
        (lambda a, b=3, *, c=2: None, True),
        (lambda a, *, b=1, c=2: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, c=2, e: None, True),
    ],
)
def test_the_check_knows_a_break(now, is_break):
    before = public_api.signature(lambda a, b=1, *, c=2: None)
    assert public_api.breaks(before, public_api.signature(now)) is is_break
