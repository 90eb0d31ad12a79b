"""Settings as people write them."""

from datetime import timedelta

import numpy as np
import pytest

from pipeline.cli.group import _with_values_apart
from pipeline.cli.radar import run
from pipeline.settings.devices import DeviceSettings
from pipeline.settings.shared import SiteSettings


@pytest.mark.parametrize(
    "given", ["1h", "60min", "60m", "0.5h 30 min", "1 hour", "3600s", "3.6k", timedelta(hours=1)]
)
def test_a_duration_may_have_units(given):
    assert DeviceSettings(seconds=given).seconds == 3600


@pytest.mark.parametrize("given", ["1h30", "1 fortnight", "-1h", "0s", "1,5h"])
def test_an_unclear_duration_is_refused(given):
    with pytest.raises(ValueError, match="--seconds must be"):
        DeviceSettings(seconds=given)


@pytest.mark.parametrize("given", [np.array([-52.08, 5.15, 381]), "(-52.08, 5.15, 381)"])
def test_a_place_may_be_an_array_or_text(given):
    assert SiteSettings(tx=given).tx == (-52.08, 5.15, 381)


@pytest.mark.parametrize(
    "words",
    [
        ["--tx", "-52.08,5.15,381"],
        ["--tx=-52.08,5.15,381"],
        ["--tx", "-52.08,", "5.15,", "381"],
        ["--tx", "-52.08 5.15 381"],
        ["--tx", "-52.08", "5.15", "381"],
    ],
)
def test_a_place_may_be_one_word_with_commas(words):
    expected = ["a,b", "--tx", "-52.08", "5.15", "381", "-o", "x"]
    assert _with_values_apart(run, ["a,b", *words, "-o", "x"]) == expected


def test_decimal_commas_are_not_taken_to_separate(refusal, tmp_path):
    assert "must be a number" in refusal("run", "a", "-o", tmp_path, "--tx", "52,08", "5", "381")
