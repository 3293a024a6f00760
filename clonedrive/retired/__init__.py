"""Released functions that nothing here calls any more. `plumbing/compat/table.py` leads to them."""
