"""Results as people read them: the text that commands print, and tables for notebooks."""
