//! The engine for tables: tensor-product splines on any nodes.
//!
//! A spline of degree 2ν is the Matérn interpolant's limit for long length scales. Unlike the kernel's
//! translates its basis is local, so a query reads only Π (degree + 1) coefficients.

pub(crate) mod basis;
pub(crate) mod kronecker;
pub(crate) mod monotone;
pub(crate) mod posterior;
pub(crate) mod spline;
