"""The multivariable LQR-PI. `law.step` is one pure function, and `design` works out its gains."""
