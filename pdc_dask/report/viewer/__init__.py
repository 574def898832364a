"""`pdc view`: a server on loopback that shows any star of a run in Bokeh's plots."""
