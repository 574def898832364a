"""The commands (run, export, join, fetch), and the jobs that they share.

Those are planning, execution, the output folder and clusters. docs/architecture.md follows one
file through them.
"""
