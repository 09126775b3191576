//! What held-out runs say of a posterior's error bars.

/// Of one output, on its transformed scale.
#[derive(Clone, Copy)]
pub(crate) struct Calibration {
    pub scale: f64,
    pub floor: f64,
    pub noise: f64,
    pub far: Far,
}

/// Far from the rows a kernel may err by more than among them. Its own standard deviation says how far a point is.
#[derive(Clone, Copy)]
pub(crate) struct Far {
    /// On the scale. It is at least one.
    pub factor: f64,
    /// Up to this standard deviation the factor does not apply.
    pub from: f64,
    /// From this one on it applies in full.
    pub to: f64,
}

impl Far {
    pub const NONE: Self = Self { factor: 1.0, from: 0.0, to: 0.0 };

    /// factorᵗ, where t runs from 0 to 1 evenly in ln `std`.
    fn at(self, std: f64) -> f64 {
        match std {
            _ if self.factor <= 1.0 || std <= self.from => 1.0,
            _ if std >= self.to || self.from <= 0.0 => self.factor,
            _ => self.factor.powf((std / self.from).ln() / (self.to / self.from).ln()),
        }
    }
}

impl Calibration {
    /// From the posterior's own `std`.
    pub fn corrected(self, std: f64) -> f64 {
        let scaled = std * self.scale * self.far.at(std);
        if self.floor > 0.0 { scaled.hypot(self.floor) } else { scaled }
    }
}
