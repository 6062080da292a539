"""Contact surfaces that are spread over the ranks, and the search between them."""
