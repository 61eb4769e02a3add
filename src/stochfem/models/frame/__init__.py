"""Model `frame`: plane bars and beams between named nodes."""
