"""The colours of every figure. They stay distinct with any common colour blindness."""

GREY, BLUE, RED = "#b4b9bf", "#0b62a4", "#d55e00"
AMBER, GREEN, PINK = "#e8a317", "#009e73", "#cc79a7"
SLATE = "#80868e"
