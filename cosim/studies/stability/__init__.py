"""Small-signal stability over a box of Rv. Start reading at `study`.

Workers import `search` and what it needs, so those modules keep clear of pandas and mosaik.
"""
