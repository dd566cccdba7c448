"""Pulseq sequence files, which say what a Pulseq scan's own header does not."""
