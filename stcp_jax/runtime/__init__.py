"""How work is run: compiling, threads, devices, executors, progress and cost."""
