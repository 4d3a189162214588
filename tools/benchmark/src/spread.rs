//! Summaries that a noisy machine cannot pull about.

use std::fmt;

#[derive(Clone, Default)]
pub struct Samples(Vec<f64>);

impl FromIterator<f64> for Samples {
    fn from_iter<I: IntoIterator<Item = f64>>(samples: I) -> Self {
        let mut samples: Vec<f64> = samples.into_iter().collect();
        samples.sort_by(f64::total_cmp);
        Self(samples)
    }
}

impl Samples {
    /// Each of `times` divided by its partner from the same round.
    pub fn paired(times: &[f64], partners: &[f64]) -> Self {
        times.iter().zip(partners).map(|(time, partner)| time / partner).collect()
    }

    pub fn quantile(&self, share: f64) -> f64 {
        self.0[((self.0.len() - 1) as f64 * share).round() as usize]
    }

    pub fn median(&self) -> f64 {
        self.quantile(0.5)
    }
}

/// The median, and the quartiles around it.
impl fmt::Display for Samples {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let digits = if self.median() < 0.1 { 4 } else { 2 };
        let [low, median, high] = [0.25, 0.5, 0.75].map(|share| self.quantile(share));
        write!(formatter, "{median:.digits$} ({low:.digits$}–{high:.digits$})")
    }
}

pub fn time(nanoseconds: f64) -> String {
    match nanoseconds {
        ..1e3 => format!("{nanoseconds:.0} ns"),
        ..1e6 => format!("{:.1} µs", nanoseconds / 1e3),
        _ => format!("{:.1} ms", nanoseconds / 1e6),
    }
}
