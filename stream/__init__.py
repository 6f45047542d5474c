"""Segments, readers, line buffers, the pipeline and the product writer."""
