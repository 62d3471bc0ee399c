"""A steady quantity's adjoint, and what it gives: an error bar, a mesh that meets a tolerance, and derivatives."""
