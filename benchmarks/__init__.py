"""Speed and memory, each against a baseline from the same run. Start them with `python3 run.py bench [name]`."""
