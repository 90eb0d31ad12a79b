"""A program written against a release keeps working. Never edit a release's JSON file."""

import json
from pathlib import Path

import pytest

from tests.release import surface

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
NAMES = [
    pytest.param(name, entries, id=f"{version}-{name}")
    for version, release in RELEASES.items()
    for name, entries in release["names"].items()
]


def broken_calls(then, now):
    """Why a call that suited the parameters `then` may fail with those of `now`."""

    def split(listed):
        star = next((i for i, text in enumerate(listed) if text[0] == "*"), len(listed))
        by_name = {text.partition("=")[0]: text for text in listed if text != "*"}
        return [text.partition("=")[0] for text in listed[:star]], by_name

    (old_order, old), (new_order, new) = split(then), split(now)
    if new_order[: len(old_order)] != old_order:
        yield f"the positions have changed from {old_order} to {new_order}"
    for name, text in old.items():
        if name not in new or ("=" in text and new[name] != text):
            yield f"{text} has become {new.get(name)}"
    for name, text in new.items():
        if name not in old and "=" not in text and name[0] != "*":
            yield f"{name} is newly required"


@pytest.mark.parametrize(
    ("now", "fine"),
    [
        (["a", "b=1", "*", "c=None"], True),
        (["a", "b=1", "d=2", "*", "c=None", "e=0"], True),
        (["b=1", "a", "*", "c=None"], False),
        (["a", "*", "b=1", "c=None"], False),
        (["a", "b=2", "*", "c=None"], False),
        (["a", "b=1"], False),
        (["a", "b=1", "*", "c=None", "e"], False),
    ],
)
def test_the_comparison_of_parameters(now, fine):
    assert (not list(broken_calls(["a", "b=1", "*", "c=None"], now))) == fine


@pytest.mark.parametrize(("name", "entries"), NAMES)
def test_a_released_name_keeps_its_members_and_parameters(name, entries):
    now = dict(surface.describe(name, surface.resolve(name)))
    assert not entries.keys() - now.keys()
    for entry, then in entries.items():
        if then is not None:
            assert not list(broken_calls(then, now[entry])), entry


@pytest.mark.parametrize("section", ["commands", "exported_columns", "stored_columns", "routes"])
def test_nothing_released_is_missing(section, tmp_path):
    arguments = () if section == "commands" else (surface.unpack_runs(tmp_path),)
    now = dict(getattr(surface, section)(*arguments))
    for release in RELEASES.values():
        for entry, then in release[section].items():
            assert not set(then) - set(now[entry]), entry
            if section == "exported_columns":
                assert [column for column in now[entry] if column in then] == then
