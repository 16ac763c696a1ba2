"""What a summary keeps: column ids, exact cells, sketches and norms."""
