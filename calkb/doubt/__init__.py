"""What a product's answer could be, and how far apart those answers lie in σ0."""
