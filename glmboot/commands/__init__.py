"""The commands of ``glmboot``. They compose public calls and hold no statistics."""
