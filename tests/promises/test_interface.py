"""A program written against one release works with every later one."""

import json

import pytest

from tests.promises.interface import PINNED, breaks, current


def test_nothing_released_is_lost_or_changed():
    pinned, now = json.loads(PINNED.read_text()), current()
    assert sorted(set(pinned) - set(now)) == []
    assert {name: why for name in pinned if (why := breaks(pinned[name], now[name]))} == {}


def test_everything_public_is_pinned():
    assert current() == json.loads(PINNED.read_text()), "Run python -m tests.promises.interface"


@pytest.mark.parametrize(
    ("now", "is_broken"),
    [
        (["obj", "var=None", "*bins=30", "*new=1"], False),
        (["obj", "var=None", "*bins=20"], True),
        (["obj", "var=None", "*bins=30", "*new"], True),
        (["obj", "new=1", "var=None", "*bins=30"], True),
        (["obj", "*var=None", "*bins=30"], True),
    ],
)
def test_the_guard_knows_a_break(now, is_broken):
    assert bool(breaks(["obj", "var=None", "*bins=30"], now)) == is_broken
