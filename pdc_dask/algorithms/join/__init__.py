"""Tell slow starlight from the instrument over all of a star's units; see docs/joining.md."""
