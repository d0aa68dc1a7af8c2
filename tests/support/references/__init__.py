"""Results by methods that share nothing with the package: enumeration, quadrature, and a reader of LaTeX."""
