//! Finds out whether a sampled kernel depends only on the distance, so that one row of values serves for all.

use super::inspect::PROBES;
use super::interface::Kernel;
use super::pairs::Pairs;
use crate::base::dense::rounded;
use crate::base::error::Result;
use crate::base::parallel;

/// The nodes in one call of the kernel.
const TASK: usize = 1 << 13;
/// 2⁶⁴ over the golden ratio: its multiples are spread evenly.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

/// The kernel from the first of the regular `nodes` to each; unless some other pair as far apart differs from that by
/// more than its `noise`.
///
/// Every node is tried with itself, with the next, at one of the dyadic distances and with a node anywhere. So a
/// kernel that differs in however small a part of the interval, or on any one scale, is not taken for stationary.
pub(crate) fn by_distance(kernel: &dyn Kernel, nodes: &[f64], noise: f64) -> Result<Option<Vec<f64>>> {
    let size = nodes.len();
    let values = |pairs: &[(usize, usize)]| {
        let mut asked = Pairs::default();
        pairs.iter().for_each(|&(i, j)| asked.add(&nodes[i..=i], &nodes[j..=j]));
        Ok(rounded(&asked.evaluate(kernel)?))
    };
    let tasks = |task: usize| task * TASK..size.min((task + 1) * TASK);
    let first_row = |task| values(&tasks(task).map(|j| (0, j)).collect::<Vec<_>>());
    let row = parallel::map(size.div_ceil(TASK), first_row)?.concat();

    let agrees = |places: Vec<usize>| {
        let pairs: Vec<_> = places.into_iter().flat_map(|i| partners(i, size).map(|j| (i, j))).collect();
        let is_close = |(&(i, j), value): (&(usize, usize), f64)| (value - row[i.abs_diff(j)]).abs() <= noise;
        Ok(pairs.iter().zip(values(&pairs)?).all(is_close))
    };
    let is_stationary = agrees(PROBES.map(|share| (share * size as f64) as usize).to_vec())?
        && !parallel::map(size.div_ceil(TASK), |task| agrees(tasks(task).collect()))?.contains(&false);
    Ok(is_stationary.then_some(row))
}

/// The nodes that node `i` of `size` is tried with.
fn partners(i: usize, size: usize) -> [usize; 4] {
    let anywhere = ((i as u64).wrapping_mul(GOLDEN) >> 32) as usize;
    [i, i + 1, i + (1 << (i % (size.ilog2() as usize + 1))), anywhere].map(|j| j % size)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// exp(−|x − y|), with the variance of one node changed by this share.
    struct Dented(f64);

    impl Kernel for Dented {
        fn nu(&self) -> f64 {
            0.5
        }

        fn fill(&self, x: &[f64], y: &[f64], out: &mut [f64]) -> Result<()> {
            let size = |x: f64| if x == 77.0 / 1024.0 { 1.0 + self.0 } else { 1.0 };
            (0..out.len()).for_each(|i| out[i] = size(x[i]) * size(y[i]) * (-(x[i] - y[i]).abs()).exp());
            Ok(())
        }
    }

    #[test]
    fn one_odd_node_is_found() -> Result<()> {
        let nodes: Vec<f64> = (0..=1024).map(|i| f64::from(i) / 1024.0).collect();
        assert_eq!(by_distance(&Dented(0.0), &nodes, 1e-16)?.map(|row| row[512]), Some((-0.5f64).exp()));
        assert_eq!(by_distance(&Dented(1e-12), &nodes, 1e-16)?, None);
        Ok(())
    }
}
