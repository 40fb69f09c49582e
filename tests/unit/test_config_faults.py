"""Configs that would pass for good and then do harm."""

import os
from pathlib import Path

import pytest

from shared.config.config_file import settings_from
from shared.config.fleet_config import fleet_of
from shared.config.options import resolve
from shared.config.settings import SENSOR
from shared.config.user_code import load_object
from shared.errors import BadInput

SHEET = 'battery_capacity = "1Wh"\nupdate_energy = "36J"\nsleep_current = "1mA"\npanel_power = "1W"\n'


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"state_topic": "garden\temp"}, r"holds the character '\\t'"),
        ({"state_topic": "a", "availability_topic": "a\x85"}, "holds the character"),
        ({"state_topic": "a/{address}", "address": "\ufffe"}, "holds the character"),
        ({"state_topic": "a/" * 300}, "more than 200 levels"),
        ({"state_topic": "a", "command_topic": "{field}"}, "needs a field"),
        ({"state_topic": "a/{field}"}, "needs a field"),
        ({"state_topic": "a", "command_topic": "{address[1]}", "address": "a/"}, "is empty"),
    ],
)
def test_a_topic_that_a_broker_would_hang_up_on_is_refused(keys, message):
    with pytest.raises(BadInput, match=message):
        fleet_of(settings_from({"sensor": [{"id": "shed", **keys}]}))


@pytest.mark.parametrize("text", [SHEET, f'[[sensor]]\nid = "shed"\n{SHEET}'])
@pytest.mark.parametrize(("name", "value"), [("battery", 7), ("leak_rate", 0.25), ("harvest_rate", 0.5)])
def test_a_flag_beats_the_data_sheet_of_the_file(text, name, value):

    Path("site.toml").write_text(text)
    model = fleet_of(resolve("gateway", SENSOR, {name: value}, "site.toml")).kinds[0].model
    assert getattr(model, name) == value


def test_a_data_sheet_in_flags_beats_the_units_of_the_file():

    Path("site.toml").write_text('[[sensor]]\nid = "shed"\nbattery = 7')
    flags = {"battery_capacity": "1Wh", "update_energy": "36J"}
    assert fleet_of(resolve("gateway", SENSOR, flags, "site.toml")).kinds[0].model.battery == 100


@pytest.mark.parametrize("reference", ["edited_rule:answer", "edited_rule.py:answer"])
def test_a_users_code_is_read_again_once_it_has_been_edited(reference):
    for answer in (1, 2):
        Path("edited_rule.py").write_text(f"answer = {answer}")
        os.utime("edited_rule.py", (1, 1))  # as if within one second, which Python's own cache cannot tell apart
        assert load_object(reference, "policy") == answer
