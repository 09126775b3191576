//! Integrals of one axis' functions: their means, and their L² geometry from level to level.

mod details;
mod pairing;
mod quadrature;
mod whitening;

pub(crate) use details::Integrals;
