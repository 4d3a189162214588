//! The timeline as a picture: for each process, a row for each thread and for each lane of fences.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::str::FromStr;

use super::records::Outcome;
use super::timeline::{Fence, Thread, Timeline, Wait};
use crate::text::{count, duration, printable};

const WIDTH: f64 = 960.0;
const LEFT: f64 = 170.0;
const RIGHT: f64 = WIDTH - 24.0;
const TOP: f64 = 62.0;
const ROW: f64 = 32.0;
const BAR: f64 = 16.0;
/// A generous width for one character of a bar's label.
const CHARACTER: f64 = 6.4;

const LANES_SHOWN: usize = 12;
/// A trace with more fences than this is too dense to read whole.
const FENCES_SHOWN: usize = 24;

const STYLE: &str = "text{font:12px sans-serif;fill:#24292f}.process{font-weight:bold}.note{fill:#57606a}\
    .tick{font-size:11px;fill:#57606a;text-anchor:middle}.inside{font-size:10px}.grid{stroke:#d8dee4}\
    .band{fill:#f6f8fa}.fence{fill:#9ecbff;stroke:#0969da}.unseen{fill:#eaeef2;stroke:#8c959f}\
    .wait{fill:#ffd8a8;stroke:#bc4c00}.failed{fill:#ffb3b8;stroke:#cf222e}\
    .arrow{stroke:#24292f;fill:none;marker-end:url(#head)}.placed{stroke-dasharray:2 2}";

/// A stretch of the trace, in nanoseconds.
#[derive(Clone, Copy)]
pub struct Window {
    start: u64,
    end: u64,
}

impl FromStr for Window {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let time = |part: &str| {
            part.trim().parse().ok().filter(|ms| (0.0..1e12).contains(ms)).map(|ms: f64| (ms * 1e6) as u64)
        };
        match text.split_once(':').and_then(|(start, end)| time(start).zip(time(end))) {
            Some((start, end)) if start < end => Ok(Self { start, end }),
            _ => Err("give two rising times in milliseconds, such as 100:112.5"),
        }
    }
}

impl Window {
    fn readable(timeline: &Timeline) -> Self {
        let fences = &timeline.fences;
        let (start, end) = match fences.len().saturating_sub(FENCES_SHOWN) {
            0 => (0, timeline.end),
            spare => (fences[spare / 2].start, fences[spare / 2 + FENCES_SHOWN].start),
        };
        Self { start, end: end.max(start.saturating_add(1)) }
    }

    fn meets(self, start: u64, end: u64) -> bool {
        start <= self.end && end >= self.start
    }

    fn x(self, time: u64) -> f64 {
        let part = (time.clamp(self.start, self.end) - self.start) as f64 / (self.end - self.start).max(1) as f64;
        LEFT + part * (RIGHT - LEFT)
    }
}

/// The rows of one process, in the order in which they are drawn.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Row {
    Heading,
    Thread(u32),
    Lane(usize),
}

pub fn write(timeline: &Timeline, window: Option<Window>, out: &mut dyn Write) -> io::Result<()> {
    let window = window.unwrap_or_else(|| Window::readable(timeline));
    let in_window = timeline.fences.iter().filter(|fence| window.meets(fence.start, fence.end));
    let (fences, hidden): (Vec<&Fence>, Vec<&Fence>) = in_window.partition(|fence| fence.lane < LANES_SHOWN);
    let waits: Vec<&Wait> = timeline.waits.iter().filter(|wait| window.meets(wait.start, wait.end)).collect();

    let threads = fences.iter().map(|fence| fence.thread).chain(waits.iter().map(|wait| wait.thread));
    let rows: BTreeSet<(u32, Row)> = threads
        .flat_map(|thread| [(thread.pid, Row::Heading), (thread.pid, Row::Thread(thread.tid))])
        .chain(fences.iter().map(|fence| (fence.thread.pid, Row::Lane(fence.lane))))
        .collect();
    let bottom = TOP + ROW * rows.len() as f64;
    let rows = rows.into_iter().zip(0..).map(|(row, index)| (row, TOP + ROW * (f64::from(index) + 0.5))).collect();

    let mut caption = format!("{} to {} of {}", duration(window.start), duration(window.end), duration(timeline.end));
    if !hidden.is_empty() {
        caption += &format!("; {} in further rows not drawn", count(hidden.len(), "fence"));
    }
    let mut picture = Picture { out, timeline, window, rows, bottom };
    picture.begin(&caption)?;
    picture.rows()?;
    picture.axis()?;
    fences.iter().try_for_each(|fence| picture.fence(fence))?;
    waits.iter().try_for_each(|wait| picture.wait(wait))?;
    picture.legend()?;
    writeln!(picture.out, "</svg>")
}

struct Picture<'a> {
    out: &'a mut dyn Write,
    timeline: &'a Timeline,
    window: Window,
    /// The height of each row's middle.
    rows: BTreeMap<(u32, Row), f64>,
    bottom: f64,
}

impl Picture<'_> {
    fn begin(&mut self, caption: &str) -> io::Result<()> {
        let height = self.bottom + 44.0;
        write!(self.out, r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" "#)?;
        writeln!(self.out, r#"viewBox="0 0 {WIDTH} {height}" role="img">"#)?;
        writeln!(self.out, "<title>Fences and waits, {caption}</title>\n<style>{STYLE}</style>")?;
        write!(self.out, r#"<marker id="head" markerWidth="6" markerHeight="6" refX="6" refY="3" orient="auto">"#)?;
        writeln!(self.out, r##"<path d="M0 0L6 3L0 6z" fill="#24292f"/></marker>"##)?;
        writeln!(self.out, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        self.text("process", 12.0, 20.0, "Fences and waits")?;
        self.text("note", LEFT, 20.0, caption)
    }

    fn rows(&mut self) -> io::Result<()> {
        for ((pid, row), y) in self.rows.clone() {
            match row {
                Row::Heading => {
                    let top = y - ROW / 2.0 + 4.0;
                    writeln!(self.out, r#"<rect class="band" y="{top}" width="{WIDTH}" height="{}"/>"#, ROW - 8.0)?;
                    self.text("process", 12.0, y, &format!("{}, pid {pid}", self.timeline.process_name(pid)))?;
                }
                Row::Thread(tid) => self.text("thread", 24.0, y, self.timeline.thread_name(Thread { pid, tid }))?,
                Row::Lane(_) => self.text("note", 24.0, y, "fences")?,
            }
        }
        Ok(())
    }

    /// Ticks at round times, counted from the window's start.
    fn axis(&mut self) -> io::Result<()> {
        let length = self.window.end - self.window.start;
        let mut steps = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
        let step = steps.find(|step| length / step < 10).unwrap_or(u64::MAX);
        let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
        let (unit, symbol) = units.into_iter().find(|&(unit, _)| step as f64 >= unit).unwrap_or((1.0, "ns"));
        for offset in (0..=length / step).map(|index| index * step) {
            let x = self.window.x(self.window.start + offset);
            writeln!(self.out, r#"<path class="grid" d="M{x:.1} {}V{}"/>"#, TOP - 6.0, self.bottom)?;
            self.text("tick", x, TOP - 16.0, &format!("{} {symbol}", offset as f64 / unit))?;
        }
        Ok(())
    }

    fn fence(&mut self, fence: &Fence) -> io::Result<()> {
        let (sync, lane) = (&self.timeline.syncs[fence.sync], self.rows[&(fence.thread.pid, Row::Lane(fence.lane))]);
        let length = duration(fence.end - fence.start);
        let title = format!("{}, arming {}: {length}", sync.name(), fence.arming);
        let class = if fence.signalled { "fence" } else { "unseen" };
        let labels = [format!("{} {length}", sync.kind), length];
        self.bar(class, [fence.start, fence.end], lane, &title, &labels)?;
        if fence.start >= self.window.start {
            let thread = self.rows[&(fence.thread.pid, Row::Thread(fence.thread.tid))];
            self.arrow("arrow placed", (fence.start, thread), (fence.start, lane - BAR / 2.0))?;
        }
        Ok(())
    }

    fn wait(&mut self, wait: &Wait) -> io::Result<()> {
        let (row, length) =
            (self.rows[&(wait.thread.pid, Row::Thread(wait.thread.tid))], duration(wait.end - wait.start));
        let title = format!("{} on {}: {length}, {}", wait.call, self.timeline.syncs[wait.sync].name(), wait.result());
        let class = if wait.outcome == Some(Outcome::Signalled) { "wait" } else { "failed" };
        self.bar(class, [wait.start, wait.end], row, &title, &[format!("{} {length}", wait.call), length])?;

        // A fence that had signalled before the wait began woke nobody.
        let Some(fence) = wait.woken_by().map(|index| &self.timeline.fences[index]) else { return Ok(()) };
        let woke = (wait.start.max(self.window.start)..=wait.end).contains(&fence.end) && wait.end <= self.window.end;
        match self.rows.get(&(fence.thread.pid, Row::Lane(fence.lane))) {
            Some(&lane) if woke => self.arrow("arrow", (fence.end, lane - BAR / 2.0), (wait.end, row + BAR / 2.0)),
            _ => Ok(()),
        }
    }

    /// A bar that holds the first of `labels` that fits.
    fn bar(&mut self, class: &str, times: [u64; 2], y: f64, title: &str, labels: &[String]) -> io::Result<()> {
        let [x, end] = times.map(|time| self.window.x(time));
        let (width, top) = ((end - x).max(1.0), y - BAR / 2.0);
        write!(self.out, r#"<rect class="{class}" x="{x:.1}" y="{top}" width="{width:.1}" height="{BAR}" rx="2">"#)?;
        writeln!(self.out, "<title>{}</title></rect>", escape(title))?;
        let fitting = labels.iter().find(|label| label.chars().count() as f64 * CHARACTER + 6.0 < width);
        fitting.map_or(Ok(()), |label| self.text("inside", x + 4.0, y, label))
    }

    fn arrow(&mut self, class: &str, from: (u64, f64), to: (u64, f64)) -> io::Result<()> {
        let (start, end) = (self.window.x(from.0), self.window.x(to.0));
        writeln!(self.out, r#"<path class="{class}" d="M{start:.1} {}L{end:.1} {}"/>"#, from.1, to.1)
    }

    fn legend(&mut self) -> io::Result<()> {
        let y = self.bottom + 24.0;
        let bars = [("fence", "fence", 24.0), ("unseen", "no signal seen", 100.0), ("wait", "wait", 235.0)];
        for (class, meaning, x) in
            bars.into_iter().chain([("failed", "wait that timed out, failed or never ended", 305.0)])
        {
            writeln!(self.out, r#"<rect class="{class}" x="{x}" y="{}" width="16" height="12" rx="2"/>"#, y - 6.0)?;
            self.text("note", x + 22.0, y, meaning)?;
        }
        for (class, meaning, x) in [("arrow placed", "places", 620.0), ("arrow", "wakes", 710.0)] {
            writeln!(self.out, r#"<path class="{class}" d="M{x} {y}h22"/>"#)?;
            self.text("note", x + 28.0, y, meaning)?;
        }
        Ok(())
    }

    fn text(&mut self, class: &str, x: f64, middle: f64, text: &str) -> io::Result<()> {
        writeln!(self.out, r#"<text class="{class}" x="{x:.1}" y="{}">{}</text>"#, middle + 4.0, escape(text))
    }
}

fn escape(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
