//! Dubuc–Deslauriers interpolets on the interval: the basis, its tree and the fast transform.

use std::ops::Range;

use sprs::CsMatI;

use crate::base::dense::{Lagrange, rounded};
use crate::base::error::{Result, check_values, require};
use crate::base::{parallel, two_to, wide};

/// The finest level of any axis.
pub(crate) const MAX_LEVEL: usize = 26;
/// The most vanishing moments of a basis.
pub(crate) const MAX_ORDER: usize = 32;

/// The size of the paper's X_j: the centre at level 0, then 2^j + 1 nodes.
#[inline(always)]
pub(crate) fn node_count(level: usize) -> usize {
    if level == 0 { 1 } else { (1 << level) + 1 }
}

/// The number of nodes that are new on `level`.
#[inline(always)]
pub(crate) fn new_count(level: usize) -> usize {
    if level < 2 { level + 1 } else { 1 << (level - 1) }
}

/// The number of nodes below `level`: in nested order, the row at which its new nodes start.
#[inline(always)]
pub(crate) fn old_count(level: usize) -> usize {
    node_count(level) - new_count(level)
}

/// X_j, ascending.
pub(crate) fn regular_nodes(level: usize) -> Vec<f64> {
    if level == 0 { vec![0.5] } else { (0..node_count(level)).map(|i| i as f64 / two_to(level)).collect() }
}

/// A basis of the measures on 2^level + 1 nodes.
///
/// It has the Diracs on the coarsest level, and for each node that is new on level j + 1 the wavelet
/// ψ = 2^(−j/2) (δ − Σ p δ), where p predicts the node by a polynomial through the `order` nearest
/// nodes of level j. Members are ordered coarsest first, then level by level from the left. The
/// wavelet at place k of a level has the children 2k and 2k + 1 on the next.
///
/// ```
/// let basis = interpolet::Interpolets::new(4, 5)?;
/// let cubic: Vec<f64> = basis.nodes().iter().map(|x| x.powi(3)).collect();
/// assert!(basis.transform(&cubic)?[5..].iter().all(|c| c.abs() < 1e-15));
/// # Ok::<(), interpolet::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Interpolets {
    order: usize,
    coarsest: usize,
    level: usize,
    nodes: Vec<f64>,
    regular: bool,
    /// Prediction weights, `order` a row: a row for each gap of the stencil if the nodes are regular,
    /// else for each wavelet.
    weights: Vec<f64>,
}

impl Interpolets {
    /// Returns the basis with `order` vanishing moments on the regular grid of `level`.
    ///
    /// # Errors
    /// [`Error::Argument`](crate::Error::Argument) unless `order` is even and from 2 to 32, and `level` is at
    /// most 26.
    pub fn new(order: usize, level: usize) -> Result<Self> {
        Self::build(order, 0, level, None)
    }

    /// The coarsest level is `coarsest`, or the first above it that has room for a stencil.
    pub(crate) fn build(order: usize, coarsest: usize, level: usize, nodes: Option<&[f64]>) -> Result<Self> {
        require!(
            order.is_multiple_of(2) && (2..=MAX_ORDER).contains(&order),
            "order",
            "must be even, from 2 to {MAX_ORDER}, got {order}"
        );
        require!(level <= MAX_LEVEL, "level", "must be at most {MAX_LEVEL}, got {level}");
        let coarsest = ((order - 1).next_power_of_two().ilog2() as usize).max(coarsest).max(1).min(level);
        let mut basis =
            Self { order, coarsest, level, nodes: regular_nodes(level), regular: true, weights: Vec::new() };
        let Some(nodes) = nodes.filter(|&nodes| nodes != basis.nodes) else {
            let lagrange = Lagrange::regular(order);
            basis.weights =
                (1..order).flat_map(|i| rounded(&lagrange.weights(wide(i as f64 - 0.5)))).collect();
            return Ok(basis);
        };
        check_nodes(nodes, level)?;
        (basis.nodes, basis.regular) = (nodes.to_vec(), false);
        for j in basis.wavelet_levels() {
            let rows = parallel::map(basis.count(j), |k| {
                // In units of the spacing, so that the products cannot underflow.
                let at = |node: usize| nodes[node << (level - j)] * two_to(j);
                let first = basis.first(j, k);
                let lagrange = Lagrange::new((first..first + order).map(|i| at(2 * i)));
                Ok(rounded(&lagrange.weights(wide(at(2 * k + 1)))))
            })?;
            basis.weights.extend(rows.concat());
        }
        Ok(basis)
    }

    /// The number of vanishing moments.
    pub fn order(&self) -> usize {
        self.order
    }

    /// The level whose Diracs are members themselves.
    pub fn coarsest_level(&self) -> usize {
        self.coarsest
    }

    /// The nodes, ascending.
    pub fn nodes(&self) -> &[f64] {
        &self.nodes
    }

    /// The fast wavelet transform, in O(N). Returns each member applied to `values`, which follow
    /// [`Self::nodes`].
    ///
    /// # Errors
    /// [`Error::Argument`](crate::Error::Argument) unless `values` has one finite number for each node.
    pub fn transform(&self, values: &[f64]) -> Result<Vec<f64>> {
        let mut nodal = self.checked("values", values)?.to_vec();
        self.wavelet_levels().rev().for_each(|j| self.predict(j, -1.0, &mut nodal));
        Ok(self.collect(&nodal, 1))
    }

    /// Returns the nodal values whose [`Self::transform`] is `coefficients`, in O(N).
    ///
    /// # Errors
    /// [`Error::Argument`](crate::Error::Argument) unless `coefficients` has one finite number for each member.
    pub fn inverse_transform(&self, coefficients: &[f64]) -> Result<Vec<f64>> {
        let mut nodal = self.place(self.checked("coefficients", coefficients)?, -1);
        self.wavelet_levels().for_each(|j| self.predict(j, 1.0, &mut nodal));
        Ok(nodal)
    }

    /// The matrix of [`Self::transform`]: one member's weights a row.
    pub fn to_csr(&self) -> CsMatI<f64, u32, usize> {
        let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
        for j in self.levels() {
            for k in 0..self.count(j) {
                let mut row: Vec<_> = self.member(j, k).collect();
                row.sort_unstable_by_key(|entry| entry.0);
                columns.extend(row.iter().map(|entry| entry.0 as u32));
                values.extend(row.iter().map(|entry| entry.1 * self.factor(j)));
                starts.push(columns.len());
            }
        }
        CsMatI::new((self.nodes.len(), self.nodes.len()), starts, columns, values)
    }

    /// The nodal weights of the measure with these `coefficients`: the transform's transpose.
    pub(crate) fn synthesise(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut nodal = self.place(coefficients, 1);
        self.wavelet_levels().for_each(|j| self.spread(j, -1.0, &mut nodal));
        nodal
    }

    /// The inverse of [`Self::synthesise`].
    pub(crate) fn analyse(&self, weights: &[f64]) -> Vec<f64> {
        let mut nodal = weights.to_vec();
        self.wavelet_levels().rev().for_each(|j| self.spread(j, 1.0, &mut nodal));
        self.collect(&nodal, -1)
    }

    pub(crate) fn checked<'a>(&self, name: &'static str, vector: &'a [f64]) -> Result<&'a [f64]> {
        check_values(name, vector, self.nodes.len(), 1).map(|()| vector)
    }

    pub(crate) fn level(&self) -> usize {
        self.level
    }

    pub(crate) fn is_regular(&self) -> bool {
        self.regular
    }

    /// The levels that have members. A member belongs to the level on which its node appears.
    pub(crate) fn levels(&self) -> Range<usize> {
        self.coarsest..self.level + 1
    }

    fn wavelet_levels(&self) -> Range<usize> {
        self.coarsest + 1..self.level + 1
    }

    /// The number of members on level `j`.
    pub(crate) fn count(&self, j: usize) -> usize {
        if j == self.coarsest { node_count(j) } else { 1 << (j - 1) }
    }

    /// The index of the first member on level `j`.
    pub(crate) fn start(&self, j: usize) -> usize {
        if j == self.coarsest { 0 } else { node_count(j - 1) }
    }

    /// The paper's normalisation of the members on level `j`.
    pub(crate) fn factor(&self, j: usize) -> f64 {
        two_to(if j == self.coarsest { j } else { j - 1 }).sqrt().recip()
    }

    /// The node that member `k` of level `j` stands for.
    pub(crate) fn centre(&self, j: usize, k: usize) -> usize {
        (if j == self.coarsest { k } else { 2 * k + 1 }) << (self.level - j)
    }

    /// The first and last node of a member.
    pub(crate) fn hull(&self, j: usize, k: usize) -> (usize, usize) {
        if j == self.coarsest {
            return (self.centre(j, k), self.centre(j, k));
        }
        let (first, shift) = (self.first(j, k), self.level - j + 1);
        (first << shift, (first + self.order - 1) << shift)
    }

    /// Whether the member is a Dirac, or a wavelet whose stencil is shifted inward.
    pub(crate) fn is_irregular(&self, j: usize, k: usize) -> bool {
        j == self.coarsest || k + 1 < self.order / 2 || k + self.order / 2 > self.count(j)
    }

    /// A member's nodes and weights, without its [`Self::factor`].
    pub(crate) fn member(&self, j: usize, k: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let (first, weights) = self.stencil(j, k);
        let shift = self.level + 1 - j;
        let others = weights.iter().enumerate().map(move |(i, weight)| ((first + i) << shift, -weight));
        std::iter::once((self.centre(j, k), 1.0)).chain(others)
    }

    /// Where the stencil of wavelet `k` starts among the nodes of level `j` − 1.
    fn first(&self, j: usize, k: usize) -> usize {
        (k + 1).saturating_sub(self.order / 2).min(node_count(j - 1) - self.order)
    }

    /// The first of a member's nodes on level `j` − 1, and the weights that predict its centre. A Dirac has none.
    #[inline]
    pub(crate) fn stencil(&self, j: usize, k: usize) -> (usize, &[f64]) {
        if j == self.coarsest {
            return (0, &[]);
        }
        let first = self.first(j, k);
        let row = if self.regular { k - first } else { self.start(j) + k - node_count(self.coarsest) };
        (first, &self.weights[row * self.order..][..self.order])
    }

    /// Adds `sign` × their prediction to the nodes that are new on level `j`.
    fn predict(&self, j: usize, sign: f64, nodal: &mut [f64]) {
        let stride = 2 << (self.level - j);
        for k in 0..self.count(j) {
            let (first, weights) = self.stencil(j, k);
            let sum: f64 = (first..).zip(weights).map(|(i, weight)| weight * nodal[i * stride]).sum();
            nodal[k * stride + stride / 2] += sign * sum;
        }
    }

    /// The transpose of [`Self::predict`].
    fn spread(&self, j: usize, sign: f64, nodal: &mut [f64]) {
        let stride = 2 << (self.level - j);
        for k in 0..self.count(j) {
            let (value, (first, weights)) = (sign * nodal[k * stride + stride / 2], self.stencil(j, k));
            (first..).zip(weights).for_each(|(i, weight)| nodal[i * stride] += weight * value);
        }
    }

    /// From the order of the nodes to that of the members, times a `power` of the factor.
    fn collect(&self, nodal: &[f64], power: i32) -> Vec<f64> {
        let mut coefficients = Vec::with_capacity(nodal.len());
        for j in self.levels() {
            let factor = self.factor(j).powi(power);
            coefficients.extend((0..self.count(j)).map(|k| factor * nodal[self.centre(j, k)]));
        }
        coefficients
    }

    /// The transpose of [`Self::collect`].
    fn place(&self, coefficients: &[f64], power: i32) -> Vec<f64> {
        let mut nodal = vec![0.0; coefficients.len()];
        for j in self.levels() {
            let (factor, start) = (self.factor(j).powi(power), self.start(j));
            (0..self.count(j)).for_each(|k| nodal[self.centre(j, k)] = factor * coefficients[start + k]);
        }
        nodal
    }
}

fn check_nodes(nodes: &[f64], level: usize) -> Result<()> {
    let count = node_count(level);
    require!(nodes.len() == count, "nodes", "must be {count} points on level {level}, got {}", nodes.len());
    for (i, &node) in nodes.iter().enumerate() {
        require!((0.0..=1.0).contains(&node), "nodes", "must lie in [0, 1], got nodes[{i}] = {node}");
        require!(
            i == 0 || node > nodes[i - 1],
            "nodes",
            "must be strictly increasing, neither unsorted nor repeated; got nodes[{i}] = {node} after {}",
            nodes[i - 1]
        );
    }
    Ok(())
}
