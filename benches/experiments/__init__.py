"""The papers' experiments, each with the method as published. `papers.py` runs them."""
