"""Where products' files meet the radiometry: windows, whole scenes and pictures."""
