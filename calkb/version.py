__version__ = "1.2.0"
SOFTWARE = f"calkb {__version__}"
