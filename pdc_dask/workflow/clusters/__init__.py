"""Where tasks run: on this machine, on a running scheduler, or in batch jobs."""
