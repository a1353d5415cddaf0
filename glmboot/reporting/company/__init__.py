"""Several lines' reviews as one: a company's settings file, the total that a portfolio shares, and its exhibits."""
