//! The timeline as a picture: for each process, a row for each thread and for each lane of holds or fences.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::str::FromStr;

use super::records::Outcome;
use super::timeline::{Fence, Hold, Raise, Row, SERVER_WAIT, Thread, Timeline, Wait};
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
    .hold{fill:#d8b9ff;stroke:#8250df}.raise{fill:#0969da}\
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

pub fn write(timeline: &Timeline, window: Option<Window>, out: &mut dyn Write) -> io::Result<()> {
    let window = window.unwrap_or_else(|| Window::readable(timeline));
    let in_window = timeline.fences.iter().filter(|fence| window.meets(fence.start, fence.end));
    let (fences, hidden): (Vec<&Fence>, Vec<&Fence>) = in_window.partition(|fence| fence.lane < LANES_SHOWN);
    let waits: Vec<&Wait> = timeline.waits.iter().filter(|wait| window.meets(wait.start, wait.end)).collect();
    let holds: Vec<&Hold> = timeline.holds.iter().filter(|it| window.meets(it.wait.start, it.wait.end)).collect();
    let raises: Vec<_> = timeline.raises.iter().filter(|raise| window.meets(raise.time, raise.time)).collect();

    let all_waits = waits.iter().copied().chain(holds.iter().map(|hold| &hold.wait));
    let threads = fences.iter().map(|fence| fence.thread).chain(all_waits.map(|wait| wait.thread));
    let rows: BTreeSet<(u32, Option<Row>)> = threads
        .chain(raises.iter().map(|raise| raise.thread))
        .flat_map(|thread| [(thread.pid, None), (thread.pid, Some(Row::Thread(thread.tid)))])
        .chain(holds.iter().map(|hold| (hold.wait.thread.pid, Some(Row::Holds(hold.lane)))))
        .chain(fences.iter().map(|fence| (fence.thread.pid, Some(Row::Fences(fence.lane)))))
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
    raises.iter().try_for_each(|raise| picture.raise(raise))?;
    waits.iter().try_for_each(|wait| picture.wait(wait, &wait.call, "wait", Row::Thread(wait.thread.tid)))?;
    holds.iter().try_for_each(|hold| picture.hold(hold))?;
    picture.legend()?;
    writeln!(picture.out, "</svg>")
}

struct Picture<'a> {
    out: &'a mut dyn Write,
    timeline: &'a Timeline,
    window: Window,
    /// The height of each row's middle. `None` is a process's heading.
    rows: BTreeMap<(u32, Option<Row>), f64>,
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
                None => {
                    let top = y - ROW / 2.0 + 4.0;
                    writeln!(self.out, r#"<rect class="band" y="{top}" width="{WIDTH}" height="{}"/>"#, ROW - 8.0)?;
                    self.text("process", 12.0, y, &format!("{}, pid {pid}", self.timeline.process_name(pid)))?;
                }
                Some(Row::Thread(tid)) => {
                    self.text("thread", 24.0, y, self.timeline.thread_name(Thread { pid, tid }))?
                }
                Some(Row::Holds(_)) => self.text("note", 24.0, y, "holds")?,
                Some(Row::Fences(_)) => self.text("note", 24.0, y, "fences")?,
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
        let (sync, lane) = (&self.timeline.syncs[fence.sync], self.y(fence.thread.pid, Row::Fences(fence.lane)));
        let length = duration(fence.end - fence.start);
        let title = format!("{}, arming {}: {length}", sync.name(), fence.arming);
        let class = if fence.signalled { "fence" } else { "unseen" };
        let labels = [format!("{} {length}", sync.kind), length];
        self.bar(class, [fence.start, fence.end], lane, &title, &labels)?;
        self.placing(fence.thread, fence.start, Row::Fences(fence.lane))
    }

    fn raise(&mut self, raise: &Raise) -> io::Result<()> {
        let title = format!("{} raised to {}", self.timeline.syncs[raise.event].name(), raise.value);
        self.bar("raise", [raise.time; 2], self.y(raise.thread.pid, Row::Thread(raise.thread.tid)), &title, &[])
    }

    fn hold(&mut self, hold: &Hold) -> io::Result<()> {
        let calls = self.timeline.blocked_calls(hold).join(", ");
        let name = if calls.is_empty() { "hold".to_owned() } else { format!("hold that blocked {calls}") };
        self.wait(&hold.wait, &name, "hold", Row::Holds(hold.lane))?;
        self.placing(hold.wait.thread, hold.wait.start, Row::Holds(hold.lane))
    }

    fn wait(&mut self, wait: &Wait, name: &str, class: &str, row: Row) -> io::Result<()> {
        let (y, length) = (self.y(wait.thread.pid, row), duration(wait.end - wait.start));
        let title = format!("{name} on {}: {length}, {}", self.timeline.syncs[wait.sync].name(), wait.result());
        let class = if wait.outcome == Some(Outcome::Signalled) { class } else { "failed" };
        self.bar(class, [wait.start, wait.end], y, &title, &[format!("{name} {length}"), length])?;

        let Some(cause) = wait.cause.map(|cause| self.timeline.place(cause)) else { return Ok(()) };
        // Another process may record its signal after the wake-up. `eglWaitSync` may return long before it.
        let signal = if wait.call == SERVER_WAIT { cause.end } else { cause.end.min(wait.end) };
        // A fence that had signalled before the wait began woke nobody.
        let woke = (wait.start.max(self.window.start)..=wait.end).contains(&signal) && wait.end <= self.window.end;
        let Some(&from) = self.rows.get(&(cause.pid, Some(cause.row))).filter(|_| woke) else { return Ok(()) };
        let edge = (BAR / 2.0).copysign(y - from);
        self.arrow("arrow", (signal, from + edge), (wait.end, y - edge))
    }

    fn placing(&mut self, thread: Thread, time: u64, lane: Row) -> io::Result<()> {
        if time < self.window.start {
            return Ok(());
        }
        let (from, to) = (self.y(thread.pid, Row::Thread(thread.tid)), self.y(thread.pid, lane));
        self.arrow("arrow placed", (time, from), (time, to - BAR / 2.0))
    }

    fn y(&self, pid: u32, row: Row) -> f64 {
        self.rows[&(pid, Some(row))]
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
        let more = [("hold", "hold", 305.0), ("failed", "timed out, failed or never ended", 375.0)];
        for (class, meaning, x) in bars.into_iter().chain(more) {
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
