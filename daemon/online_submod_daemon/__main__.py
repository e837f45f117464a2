"""`python -m online_submod_daemon` is the `online-submod` command."""

from online_submod_daemon.cli import main

if __name__ == "__main__":
    main(prog_name="online-submod")
