"""How compiled code is built and run, and the arrays that it works on."""
