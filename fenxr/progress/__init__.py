"""What long work is doing, and how long it has left.

Work opens a `stage` and counts in it, which costs a few assignments. `display` does the drawing.
"""
