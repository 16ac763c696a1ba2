"""What `smppca demo` runs."""
