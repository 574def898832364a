"""The data model: what every other layer passes around."""
