"""What the fork server of `forked.py` has done before it forks."""

import gc

import online_submod
from online_submod_daemon.cli import SUMMARIES, main

for name in SUMMARIES:
    main.get_command(None, name)
online_submod.warm_up()
gc.collect()
gc.freeze()
