"""The one name of a config key, however it is written."""

import re
from functools import lru_cache

SYNONYMS = {"unit_of_measurement": "unit", "retain": "command_retain"}  # as Home Assistant spells them
SYNONYMS |= {"readings": "reading"}


@lru_cache(maxsize=1024)  # a large config repeats a few dozen keys
def key_name(key: str) -> str:
    name = re.sub(r"[-\s]", "_", key.strip().lower())
    return SYNONYMS.get(name, name)
