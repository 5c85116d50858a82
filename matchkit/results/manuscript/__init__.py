"""What goes into a paper: Table 1, the methods paragraph, and the report that holds them."""
