"""An evaluation as a page, charts and tables."""
