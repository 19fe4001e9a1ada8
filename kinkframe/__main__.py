"""``python -m kinkframe``, for when the script is not on the path."""

from kinkframe.cli import main

main(prog_name="kinkframe")
