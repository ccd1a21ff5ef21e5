"""One cell of a comparison: fitting a method, and its scores and figures."""
