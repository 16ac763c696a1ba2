"""The REST routes, their schemas, and the web page."""
