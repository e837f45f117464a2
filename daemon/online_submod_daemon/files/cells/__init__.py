"""Parse one cell as a label, a number or a time.

A parser raises `ValueError` with a message that has no subject, such as "is not a number".
`table.read_cell` puts the row, the column and the value in front of it.
"""
