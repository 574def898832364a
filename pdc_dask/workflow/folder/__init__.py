"""Own the output folder: one writer, nothing half written, nothing lost."""
