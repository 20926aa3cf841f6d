__version__ = "1.3.0"
SOFTWARE = f"calkb {__version__}"
