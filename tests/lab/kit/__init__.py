"""A lab of network namespaces, with real peers in them."""
