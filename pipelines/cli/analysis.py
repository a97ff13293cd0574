"""Commands that analyse published results."""

from pipelines.cli.arguments import Commands


def add_commands(commands: Commands) -> None:
    pass
