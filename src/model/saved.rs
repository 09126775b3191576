//! The model that users hold.

use std::path::Path;
use std::sync::Arc;

use super::file::{Entry, File, ensure};
use super::inputs::{self, Input};
use super::{engines, informed, predictor};
use crate::base::error::Result;
use crate::interpolets::MAX_LEVEL;
use crate::posterior::{Posterior, Reboxed, SharedInput};

/// The most coarse models that may lie one within another.
const MOST_NESTED: usize = 8;

/// A model that the Python package or the `interpolet` command saved, in this release or an earlier one.
///
/// Points are rows in the user's units. A choice is the index of its label.
///
/// ```
/// let model = interpolet::Model::load("tests/samples/adaptive-1.model")?;
/// assert_eq!(model.input_names(), ["speed", "Re"]);
/// // Its second output is the square of the speed.
/// assert!((model.evaluate(&[1.7, 250.0])?[1] - 2.89).abs() < 1e-3);
/// # Ok::<(), interpolet::Error>(())
/// ```
pub struct Model {
    inputs: Vec<Input>,
    /// The finest level along each input, whose nodes queries hit exactly.
    levels: Vec<usize>,
    posterior: Arc<dyn Posterior>,
    output_names: Option<Vec<String>>,
}

impl Model {
    /// Returns the model in the file at `path`. It fits the stored values again, with what was learnt from them.
    ///
    /// # Errors
    /// - [`Error::Io`](crate::Error::Io) if the file cannot be read.
    /// - Those of [`Self::from_bytes`].
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        Self::from_bytes(&std::fs::read(path)?)
    }

    /// Returns the model in a file's `bytes`.
    ///
    /// # Errors
    /// - [`Error::File`](crate::Error::File) if they are damaged, foreign or from a newer version, or if a kernel
    ///   was a Python function.
    /// - Those of [`Surrogate::fit`](crate::Surrogate::fit), if their content cannot be fitted.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::nested(bytes, 0)
    }

    /// `depth` files lie around this one.
    fn nested(bytes: &[u8], depth: usize) -> Result<Self> {
        ensure(depth <= MOST_NESTED, "it has too many coarse models")?;
        let file = File::parse(bytes)?;
        let (header, inputs) = (file.root(), inputs::read(file.root().get("grid"))?);
        let coarse = |_| Self::nested(header.get("coarse_bytes").bytes()?, depth + 1)?.on_cube_of(&inputs);
        let coarse = header.get("coarse").present().map(coarse).transpose()?;
        let (mut posterior, levels): (Arc<dyn Posterior>, _) = match header.get("predictor").present() {
            Some(stored) => (
                predictor::read(stored, inputs.len(), coarse.as_ref())?,
                stored.get("levels").each(inputs.len(), Entry::count)?,
            ),
            None => {
                ensure(header.get("learnt").present().is_none(), "it lacks its predictor")?;
                let posterior = engines::grid(header, inputs.len())?;
                let levels = posterior.lattice.grid.levels().to_vec();
                (Arc::new(posterior), levels)
            }
        };
        if let Some(stored) = header.get("monotone").present() {
            posterior = informed::monotone(stored, posterior)?;
        }
        ensure(levels.iter().all(|&level| level <= MAX_LEVEL), "a level is too high")?;
        let names = header
            .get("output_names")
            .present()
            .map(|names| names.each(posterior.shape().1, |name| Ok(name.label())));
        Ok(Self { inputs, levels, output_names: names.transpose()?, posterior })
    }

    /// Its posterior, in the unit coordinates of `others`.
    fn on_cube_of(self, others: &[Input]) -> Result<Arc<dyn Posterior>> {
        ensure(others.len() == self.inputs.len(), "its coarse model has other inputs")?;
        let shared = |(outer, inner): (&Input, &Input)| SharedInput {
            outer: outer.range.clone(),
            inner: inner.range.clone(),
            limits: (inner.reach.low, inner.reach.high),
        };
        let inputs = others.iter().zip(&self.inputs).map(shared).collect();
        Ok(Arc::new(Reboxed { inner: self.posterior, inputs }))
    }

    /// The inputs' names: x0, x1 and so on, unless they were given.
    pub fn input_names(&self) -> Vec<&str> {
        self.inputs.iter().map(|input| &*input.range.name).collect()
    }

    /// The least and the greatest value of each input that a point may have.
    pub fn limits(&self) -> Vec<(f64, f64)> {
        self.inputs.iter().map(|input| (input.reach.low, input.reach.high)).collect()
    }

    /// The labels of an `input` that is a choice.
    pub fn labels(&self, input: usize) -> Option<&[String]> {
        self.inputs.get(input)?.labels.as_deref()
    }

    /// The number of outputs. A field's are in C order.
    pub fn outputs(&self) -> usize {
        self.posterior.shape().1
    }

    /// The outputs' names, if they have any.
    pub fn output_names(&self) -> Option<&[String]> {
        self.output_names.as_deref()
    }

    /// Returns a row of outputs for each of the `points`.
    ///
    /// # Errors
    /// [`Error::Argument`](crate::Error::Argument) unless `points` are whole rows within [`Self::limits`], with
    /// whole numbers for integers and choices.
    pub fn evaluate(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.posterior.mean(&inputs::place(&self.inputs, &self.levels, points)?)
    }

    /// Returns the derivatives at `points`, by point, output and input. Along whole numbers, choices and fixed
    /// inputs they are zero.
    ///
    /// # Errors
    /// Those of [`Self::evaluate`]; and the same if the kernel of a grid has ν ≤ ½.
    pub fn gradient(&self, points: &[f64]) -> Result<Vec<f64>> {
        let mut gradients = self.posterior.gradient(&inputs::place(&self.inputs, &self.levels, points)?)?;
        let dim = self.inputs.len();
        for (of_point, point) in gradients.chunks_mut(dim * self.outputs()).zip(points.chunks(dim)) {
            inputs::chain(&self.inputs, point, of_point);
        }
        Ok(gradients)
    }

    /// Returns the error bars at `points`, as [`Self::evaluate`] orders its values: one standard deviation of the
    /// function without its noise.
    ///
    /// # Errors
    /// Those of [`Self::evaluate`].
    pub fn std(&self, points: &[f64]) -> Result<Vec<f64>> {
        self.posterior.std(&inputs::place(&self.inputs, &self.levels, points)?)
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "Model({:?}, {} outputs)", self.input_names(), self.outputs())
    }
}
