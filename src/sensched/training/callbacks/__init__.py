"""What happens around the algorithm while it trains. Each is one of Lightning's callbacks."""
