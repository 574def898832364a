"""The stage that joins each star's quarters, block by block."""
