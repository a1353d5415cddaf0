"""Tables and plots of plain arrays and frames. Nothing here knows a model."""
