"""``python -m commensal`` is the ``commensal`` command."""

from pipeline.cli import main

if __name__ == "__main__":
    main(prog_name="commensal")
