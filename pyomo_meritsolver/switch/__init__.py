"""What `register_as_ipopt` puts in the place of Ipopt, and of the binaries around it."""
