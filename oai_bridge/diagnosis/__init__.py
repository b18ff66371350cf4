"""What is wrong with a site's TRPs, from a bounded sample of its epochs."""
