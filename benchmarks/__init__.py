"""Speed and memory, each against a baseline from the same run. Start them with `python run.py bench [name]`."""
