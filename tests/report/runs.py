"""What the main run of the report tests holds."""

UNIT, THIN_UNIT = "kepler-q09-ch32", "kepler-q09-ch01"
FIRST_STAR, DEAD_STAR = 4200000, 4200005
STAR_NAME = "<img src=x onerror=document.title=1><!--<script> é.fits"
BROKEN_NAME = "<b id=bold>&amp;=1+1.fits"
