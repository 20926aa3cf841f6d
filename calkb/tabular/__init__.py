"""Tables as people save them, and data frames. Nothing here knows a rule."""
