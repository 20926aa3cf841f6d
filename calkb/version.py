__version__ = "1.4.0"
SOFTWARE = f"calkb {__version__}"
