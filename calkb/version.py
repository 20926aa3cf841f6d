__version__ = "1.5.0"
SOFTWARE = f"calkb {__version__}"
AUTHOR = "The calkb developers"
RELEASE_YEAR = 2026
