"""The windows for what a cardiologist measures."""
