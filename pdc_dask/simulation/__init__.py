"""Synthetic channels, made from formulas alone, and their truth."""
