"""The ``commensal`` command, in one module per sub-command.

Heavy imports stay inside functions, so that help is instant.
"""

from pipeline.cli.group import COMMANDS as COMMANDS
from pipeline.cli.group import main as main
