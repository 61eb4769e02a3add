"""The values that the papers print, set beside ours."""
