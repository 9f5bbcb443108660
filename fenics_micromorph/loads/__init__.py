"""What is done to a specimen: conditions, and the path of the load that sets them."""
