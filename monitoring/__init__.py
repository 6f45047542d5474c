"""Quality checks, run summaries and pictures."""
