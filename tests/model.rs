//! Saved models: the release's own answers, and damaged files.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

use interpolet::{Error, Model, Result};
use serde_json::{Value, json};

/// Notes the largest request.
struct Watched;
static LARGEST: AtomicUsize = AtomicUsize::new(0);
#[global_allocator]
static ALLOCATOR: Watched = Watched;

// SAFETY: both calls pass straight on to the system's allocator.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LARGEST.fetch_max(layout.size(), Ordering::Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/samples/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn flat(nested: &Value) -> Vec<f64> {
    nested
        .as_array()
        .map_or_else(|| vec![nested.as_f64().unwrap()], |own| own.iter().flat_map(flat).collect())
}

#[test]
fn released_models_pass_through_their_runs() -> Result<()> {
    let expected: Value = serde_json::from_slice(&sample("release-1/expected.json")).unwrap();
    for name in ["adaptive", "outputs", "failed", "tensor", "sparse"] {
        let model = Model::from_bytes(&sample(&format!("release-1/{name}.model")))?;
        let points = flat(&expected[name]["points"]);
        for (x, y) in points.chunks(2).zip(model.evaluate(&points)?.chunks(model.outputs())) {
            assert!((y[0] - x[0].sin() * x[1].ln()).abs() < 1e-7, "{name} at {x:?}");
        }
    }
    Ok(())
}

/// It has the first numbers of NumPy's `default_rng(1)`, from which `queries` in format_2.py makes its points.
const UNIFORM: &str = "uniform.json";
const QUERIES: usize = 8;
/// The share of their size by which answers may differ, as in test_released_2.py.
const SLACK: f64 = 1e-6;
/// These have 8,300 rows, which loading fits again.
const LARGE: [&str; 2] = ["low-rank", "local"];

fn queries(model: &Model) -> Vec<f64> {
    let (limits, names) = (model.limits(), model.input_names());
    let uniform: Vec<f64> = serde_json::from_slice(&sample(UNIFORM)).unwrap();
    let coordinate = |at: usize| {
        let input = at % limits.len();
        let x = limits[input].0 + (limits[input].1 - limits[input].0) * uniform[at];
        if ["bolts", "metal"].contains(&names[input]) { x.round() } else { x }
    };
    (0..QUERIES * limits.len()).map(coordinate).collect()
}

fn largest(numbers: &[f64]) -> f64 {
    numbers.iter().fold(0.0, |most, number| number.abs().max(most))
}

fn assert_close(what: &str, actual: &[f64], expected: &[f64], relative: f64, absolute: f64) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    for (a, b) in actual.iter().zip(expected) {
        assert!((a - b).abs() <= absolute.max(relative * b.abs()), "{what}: {a} is not {b}");
    }
}

fn assert_released_answers(name: &str) -> Result<()> {
    // Python wrote these words for numbers that are not compared here.
    let text = String::from_utf8(sample("release-2/expected.json")).unwrap();
    let answers: Value =
        serde_json::from_str(&text.replace("NaN", "null").replace("Infinity", "null")).unwrap();
    let [values, gradients, std] = ["values", "gradients", "std"].map(|key| flat(&answers[name][key]));
    let model = Model::from_bytes(&sample(&format!("release-2/{name}.model")))?;
    let x = queries(&model);
    assert_close(name, &model.evaluate(&x)?, &values, 0.0, SLACK * largest(&values));
    assert_close(name, &model.gradient(&x)?, &gradients, 0.0, SLACK * largest(&gradients));
    assert_close(name, &model.std(&x)?, &std, 1e-3, SLACK * largest(&values));
    Ok(())
}

#[test]
fn the_second_release_s_models_give_their_answers() -> Result<()> {
    let mut names = Vec::new();
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/samples/release-2"))? {
        names.extend(entry?.file_name().to_string_lossy().strip_suffix(".model").map(String::from));
    }
    assert_eq!(names.len(), 19);
    assert!(String::from_utf8_lossy(&sample("release-2/half-normal.model")).contains("Infinity"));
    names
        .iter()
        .filter(|name| !LARGE.contains(&name.as_str()))
        .try_for_each(|name| assert_released_answers(name))
}

#[test]
#[ignore = "slow unless optimised: cargo test --release --test model -- --ignored"]
fn the_second_release_s_large_models_give_their_answers() -> Result<()> {
    LARGE.into_iter().try_for_each(assert_released_answers)
}

#[test]
fn bad_queries_and_files_name_their_cause() -> Result<()> {
    let model = Model::from_bytes(&sample("format-2/mixed.model"))?;
    assert_eq!(model.labels(2).unwrap(), ["steel", "tin"]);
    let message = |point: [f64; 4]| model.evaluate(&point).unwrap_err().to_string();
    assert!(message([10.0, 2.5, 0.0, 9.81]).contains("bolts = 2.5 in row 0, which is not whole"));
    assert!(message([99.0, 2.0, 0.0, 9.81]).contains("load = 99 in row 0, outside"));
    assert!(matches!(Model::load("no such file"), Err(Error::Io(_))));
    assert!(Model::from_bytes(b"a,b\n").unwrap_err().to_string().contains("not an interpolet model"));
    Ok(())
}

/// Knuth's linear congruential generator.
struct Random(u64);

impl Random {
    fn below(&mut self, end: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % end
    }
}

/// The JSON pointers of all that is in `value`, but for the middle of long lists.
fn pointers(value: &Value, own: String, found: &mut Vec<String>) {
    for (key, inner) in value.as_object().into_iter().flatten() {
        pointers(inner, format!("{own}/{key}"), found);
    }
    for (index, inner) in value.as_array().into_iter().flatten().enumerate().take(5) {
        pointers(inner, format!("{own}/{index}"), found);
    }
    found.push(own);
}

/// The file with one entry of its header or one of its numbers changed, and a checksum that fits.
fn forged(bytes: &[u8], random: &mut Random) -> Vec<u8> {
    let end = 20 + u64::from_le_bytes(bytes[12..20].try_into().unwrap()) as usize;
    let (mut header, mut arrays): (Value, _) =
        (serde_json::from_slice(&bytes[20..end]).unwrap(), bytes[end..bytes.len() - 4].to_vec());
    if random.below(3) > 0 {
        let mut places = Vec::new();
        pointers(&header, String::new(), &mut places);
        let wrong =
            json!([null, -1, 0, 1, 2.5, 26, 4e9, 4_000_000_000u64, u64::MAX, 1e308, [], {}, "x", true]);
        *header.pointer_mut(&places[random.below(places.len())]).unwrap() = wrong[random.below(14)].clone();
    } else {
        let wrong = [0.0, -1.0, 1e300, -1e300, f64::NAN, f64::from_bits(1), f64::from_bits(1 << 20)];
        let at = 8 * random.below(arrays.len() / 8);
        arrays[at..at + 8].copy_from_slice(&wrong[random.below(wrong.len())].to_le_bytes());
    }
    let text = serde_json::to_vec(&header).unwrap();
    let content = [&bytes[..12], &(text.len() as u64).to_le_bytes(), &text, &arrays].concat();
    [&content[..], &crc32fast::hash(&content).to_le_bytes()].concat()
}

/// Set FORGERIES for a longer search, and build with `--release`.
#[test]
fn a_damaged_file_gives_an_error_and_no_panic_or_huge_allocation() {
    let rounds = std::env::var("FORGERIES").map_or(40, |own| own.parse().unwrap());
    let newer =
        ["mixed", "rows", "campaign", "table", "kernel-table"].map(|name| format!("format-2/{name}.model"));
    let older =
        ["release-1/failed.model", "release-1/tensor.model", "coefficients-1.model"].map(String::from);
    let mut random = Random(1);
    for bytes in newer.iter().chain(&older).map(|name| sample(name)) {
        let middle: Vec<f64> = Model::from_bytes(&bytes).unwrap().limits().iter().map(|own| own.1).collect();
        for _ in 0..rounds {
            let (mut flipped, at) = (bytes.clone(), random.below(bytes.len()));
            flipped[at] ^= 1 << random.below(8);
            assert!(Model::from_bytes(&flipped).is_err() && Model::from_bytes(&bytes[..at]).is_err());
            if let Ok(model) = Model::from_bytes(&forged(&bytes, &mut random)) {
                drop((model.evaluate(&middle), model.gradient(&middle), model.std(&middle)));
            }
        }
    }
    assert!(LARGEST.load(Ordering::Relaxed) < 1 << 28);
}
