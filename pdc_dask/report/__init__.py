"""What was done, for people to look at: the HTML report and the plot of one star."""
