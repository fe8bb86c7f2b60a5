"""Starting, joining and reaching a Ray cluster."""
