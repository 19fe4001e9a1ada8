"""Several instruments under vector monotonicity."""
