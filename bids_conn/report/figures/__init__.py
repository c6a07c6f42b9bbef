"""A file of figures for each method, and for what spans the methods."""
