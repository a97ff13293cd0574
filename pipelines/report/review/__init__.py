"""Over-reading: which recordings need an eye, and the page on which they get it."""
