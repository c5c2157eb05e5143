"""What a release offered is still there: its names, signatures, flags, columns and keys.

Each JSON file here records one release, and is named by its commit. It is never edited.
"""

import json
from pathlib import Path

import pytest
from support.interface import PARTS, breaks, parameters

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_removed_or_reordered(part):
    assert RELEASES
    current = PARTS[part]()
    for path in RELEASES:
        # None stands for "minres", unless "galerkin" meets named outputs sooner: see test_galerkin.py.
        text = path.read_text(encoding="utf-8").replace(":extraction='minres'", ":extraction=None")
        released = json.loads(text)[part]
        assert released and breaks(released, current) == [], path.stem


@pytest.mark.parametrize(
    ("changed", "passes"),
    [
        (lambda x, /, a, b=1, *, c=2, d=3, **rest: 0, True),
        (lambda y, a=0, b=1, new=5, *, c=2, other=4, d=3, **more: 0, True),
        (lambda x, /, a, b=1, c=2, d=3, **rest: 0, True),
        (lambda x, /, a, *, c=2, d=3, **rest: 0, False),
        (lambda x, /, b, a=1, *, c=2, d=3, **rest: 0, False),
        (lambda x, /, a, new=5, b=1, *, c=2, d=3, **rest: 0, False),
        (lambda x, /, a, *, b=1, c=2, d=3, **rest: 0, False),
        (lambda x, a, /, b=1, *, c=2, d=3, **rest: 0, False),
        (lambda x, /, a, b=7, *, c=2, d=3, **rest: 0, False),
        (lambda x, /, a, b, *, c=2, d=3, **rest: 0, False),
        (lambda x, /, a, b=1, *, d=3, c=2, **rest: 0, False),
        (lambda x, /, a, b=1, *, c=2, d=3, needed, **rest: 0, False),
        (lambda x, /, a, b=1, *, c=2, d=3: 0, False),
    ],
)
def test_the_guard_tells_additions_from_breaks_in_a_signature(changed, passes):
    old, new = (
        {"f": {"parameters": parameters(function)}}
        for function in (lambda x, /, a, b=1, *, c=2, d=3, **rest: 0, changed)
    )
    assert (breaks(old, new) == []) == passes


@pytest.mark.parametrize(
    ("rule", "passing"),
    [
        ("set", {"ab", "abc", "acb", "ba"}),
        ("order", {"ab", "abc", "acb"}),
        ("sequence", {"ab", "abc"}),
        ("exactly", {"ab"}),
    ],
)
def test_the_guard_tells_additions_from_breaks_in_a_list(rule, passing):
    old = {"table": {rule: list("ab")}}
    changes = ["ab", "abc", "acb", "ba", "a"]
    assert {new for new in changes if not breaks(old, {"table": {rule: list(new)}, "more": {}})} == passing
    assert breaks(old, {}) == ["table is gone"]
