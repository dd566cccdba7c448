"""The coils' noise and sensitivities."""
