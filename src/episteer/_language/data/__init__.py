"""Tables of case data, as people save them."""
