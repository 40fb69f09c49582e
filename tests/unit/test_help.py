"""Help starts with an example and the usual options, and hides no flag."""

import re
import shlex

import click
import pytest
from click.testing import CliRunner

from freshgate.cli import main
from shared.config.setting_groups import group_of
from shared.config.settings import FIELDS

MOST_USUAL = 15  # options; these fit on one screen with the example


@pytest.mark.parametrize("name", main.commands)
def test_a_commands_help(cli, name):
    command, short, long = main.commands[name], cli(name, "--help").stdout, cli(name, "--help-all").stdout
    flags = {option.opts[0] for option in command.params if isinstance(option, click.Option)} - {"--help-all"}
    assert flags <= set(re.findall(r"--[a-z-]+", short))
    assert flags <= set(re.findall(r"(?m)^  (?:-\w, )?(--[a-z-]+)", long))
    usual = re.findall(r"(?m)^  (--[a-z-]+)", short)
    assert (len(usual) <= MOST_USUAL, "--config" in usual) == (True, "--config" in flags)
    assert short.index("Example:") < short.index("Options:")
    assert f"\n  {name} " in cli("--help").stdout
    example = shlex.split(command.guide.example.partition(" > ")[0])
    assert example[0] == name
    command.make_context(name, example[1:])


def test_every_setting_has_a_group():
    assert [name for name in FIELDS if group_of(name) is None] == []


def test_the_shell_completes_commands_and_flags():
    def completed(words):
        env = {"_FRESHGATE_COMPLETE": "bash_complete", "COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
        return CliRunner().invoke(main, env=env, prog_name="freshgate").output.split()

    assert completed("freshgate gate") == ["plain,gateway"]
    assert completed("freshgate gateway --http-c") == ["plain,--http-control"]
