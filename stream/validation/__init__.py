"""Set products beside a reference, to score them or to train the mask."""
