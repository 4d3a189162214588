//! Time on Fenceline divided by time on Mesa, as the median of many pairs.

use crate::Result;
use crate::spread::{Samples, time};
use crate::vendors::{Vendor, Vendors};
use crate::worker::Worker;

pub const PAIRS_IN_A_SET: usize = 25;

struct Comparison {
    title: &'static str,
    work: &'static str,
    baseline: (Vendor, &'static str),
    /// A turn takes so long that each set has only a few.
    is_slow: bool,
}

const fn against_mesa(title: &'static str, work: &'static str) -> Comparison {
    Comparison { title, work, baseline: (Vendor::Mesa, work), is_slow: false }
}

const COMPARISONS: [Comparison; 16] = [
    against_mesa("Status of a signalled fence, KHR entry point", "status-khr"),
    against_mesa("The same through eglGetSyncAttrib", "status"),
    against_mesa("Status of a pending reusable sync", "status-pending"),
    against_mesa("Status with 10,000 other syncs alive", "status-among-10k"),
    against_mesa("Status from two threads", "status-two-threads"),
    against_mesa("Signal and unsignal", "pulse"),
    against_mesa("Create, wait and destroy a fence", "fence"),
    Comparison { baseline: (Vendor::Mesa, "fence"), ..against_mesa("Rearm and wait, against that", "rearm") },
    against_mesa("Clear, fence and wait", "clear"),
    Comparison { is_slow: true, ..against_mesa("Caller held for a long frame's fd", "export") },
    against_mesa("A GL call, before any hold", "gl-call"),
    Comparison { baseline: (Vendor::Mesa, "gl-call"), ..against_mesa("A GL call, after a hold", "gl-call-after") },
    Comparison { baseline: (Vendor::Mesa, "gl-call"), ..against_mesa("A GL call, during a hold", "gl-call-held") },
    Comparison {
        baseline: (Vendor::Mesa, "client-wait"),
        is_slow: true,
        ..against_mesa("Caller's share of a 100 ms hold", "server-wait")
    },
    Comparison {
        baseline: (Vendor::Fenceline, "status-among-100k"),
        ..against_mesa("Status among a million, against 100,000", "status-among-1m")
    },
    Comparison {
        baseline: (Vendor::Fenceline, "fill-100k"),
        is_slow: true,
        ..against_mesa("Each of a million syncs, against 100,000", "fill-1m")
    },
];

/// The times of each round: the baseline, Fenceline, the baseline again, and the floor if it can do the work.
#[derive(Default)]
pub struct Rounds([Vec<f64>; 4]);

impl Rounds {
    /// Gives `sides` a turn each. The order rotates and reverses, so that none always runs after the same other.
    pub fn play(&mut self, sides: usize, mut turn: impl FnMut(usize) -> Result<f64>) -> Result<()> {
        let round = self.0[0].len();
        for place in 0..sides {
            let side = (round / 2 + if round.is_multiple_of(2) { place } else { sides - 1 - place }) % sides;
            self.0[side].push(turn(side)?);
        }
        Ok(())
    }

    pub fn into_row(self, title: &'static str) -> Row {
        let [baseline, ours, again, floor] = self.0;
        Row {
            title,
            ratio: Samples::paired(&ours, &baseline),
            control: Samples::paired(&again, &baseline),
            floor: (!floor.is_empty()).then(|| Samples::paired(&floor, &baseline)),
            above_floor: (!floor.is_empty())
                .then(|| ours.iter().zip(&floor).map(|(ours, floor)| ours - floor).collect()),
            baseline: baseline.into_iter().collect(),
        }
    }
}

pub struct Row {
    pub title: &'static str,
    pub ratio: Samples,
    pub floor: Option<Samples>,
    baseline: Samples,
    control: Samples,
    above_floor: Option<Samples>,
}

fn compare(vendors: &Vendors, comparison: &Comparison, sets: usize) -> Result<Option<Row>> {
    let Comparison { title, work, baseline, is_slow } = *comparison;
    let mut rounds = Rounds::default();
    // A process is lucky or unlucky in its memory layout for life, so one set would not do.
    for _ in 0..sets {
        let mut workers = Vec::new();
        for (vendor, work) in [baseline, (Vendor::Fenceline, work), baseline] {
            let Some(worker) = Worker::start(vendors, vendor, work)? else { return Ok(None) };
            workers.push(worker);
        }
        if baseline.0 == Vendor::Mesa {
            workers.extend(Worker::start(vendors, Vendor::Floor, work)?);
        }
        for _ in 0..if is_slow { 3 } else { PAIRS_IN_A_SET } {
            rounds.play(workers.len(), |side| workers[side].turn())?;
        }
    }
    Ok(Some(rounds.into_row(title)))
}

pub fn measure(vendors: &Vendors, only: &str, sets: usize) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for comparison in COMPARISONS.iter().filter(|comparison| comparison.title.contains(only)) {
        match compare(vendors, comparison, sets)? {
            Some(row) => rows.push(row),
            None => eprintln!("not measured, since Mesa or Fenceline cannot do it here: {}", comparison.title),
        }
    }
    Ok(rows)
}

pub fn print(rows: &[Row]) {
    if rows.is_empty() {
        return;
    }
    println!("\n| Work | Baseline | Ratio | Baseline against itself | Floor | Above the floor |");
    println!("| --- | --- | --- | --- | --- | --- |");
    for Row { title, ratio, floor, baseline, control, above_floor } in rows {
        let floor = floor.as_ref().map_or(String::new(), |floor| format!("{:.3}", floor.median()));
        let above = above_floor.as_ref().map_or(String::new(), |above| time(above.median()));
        println!("| {title} | {} | {ratio} | {control} | {floor} | {above} |", time(baseline.median()));
    }
}
