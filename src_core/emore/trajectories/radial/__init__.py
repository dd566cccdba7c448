"""What a radial scan needs before it can be fitted: gridding, delays and the outer thorax."""
