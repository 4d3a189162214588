//! Follows a wait back through fence fds and shared events, to the fence or the raise that ended it.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::records::Link;
use super::timeline::{Cause, Standing, Timeline};

pub enum Awaited {
    File(String),
    Value { event: String, value: u64 },
}

impl Awaited {
    pub fn of(link: Link) -> Option<Self> {
        let value = link.event.zip(link.awaits).map(|(event, value)| Self::Value { event, value });
        value.or(link.file.map(Self::File))
    }
}

/// What the records say, in any order.
#[derive(Default)]
pub struct Links {
    /// By fence.
    awaited: HashMap<usize, Awaited>,
    /// The fence that each file was exported from. `None` if it stood for several, as a signalled one may.
    exporters: HashMap<String, Option<usize>>,
    /// An event has a name in each process and one for each of its files. From any of them, these lead to the same one.
    aliases: HashMap<String, String>,
    raises: Vec<(String, u64, Cause)>,
}

impl Links {
    pub fn arm(&mut self, fence: usize, link: Link) {
        match (&link.event, link.raises) {
            (Some(event), Some(value)) => self.raise(event.clone(), value, Cause::Fence(fence)),
            _ => self.awaited.extend(Awaited::of(link).map(|awaited| (fence, awaited))),
        }
    }

    pub fn raise(&mut self, event: String, value: u64, cause: Cause) {
        self.raises.push((event, value, cause));
    }

    pub fn share(&mut self, event: String, file: String) {
        // Towards the name that is known already, so that the way stays short however often an event is shared.
        let is_new = !self.aliases.contains_key(&file);
        let (event, file) = (self.name(&event).to_owned(), self.name(&file).to_owned());
        if event != file {
            let (from, to) = if is_new { (file, event) } else { (event, file) };
            self.aliases.insert(from, to);
        }
    }

    /// Call it after [`arm`](Self::arm) for that fence.
    pub fn export(&mut self, fence: usize, file: String) {
        // A process that only passes a file on is not its source.
        if !matches!(self.awaited.get(&fence), Some(Awaited::File(imported)) if *imported == file) {
            let exporter = self.exporters.entry(file).or_insert(Some(fence));
            *exporter = exporter.filter(|&earlier| earlier == fence);
        }
    }

    fn name<'a>(&'a self, mut name: &'a str) -> &'a str {
        while let Some(next) = self.aliases.get(name) {
            name = next;
        }
        name
    }

    pub fn resolve<'a>(&'a self, timeline: &'a Timeline) -> Sources<'a> {
        let mut events: HashMap<&str, Vec<Step>> = HashMap::new();
        for &(ref event, value, cause) in &self.raises {
            let is_done = !matches!(cause, Cause::Fence(fence) if !timeline.fences[fence].signalled);
            let done = is_done.then(|| timeline.place(cause).end);
            events.entry(self.name(event)).or_default().push(Step { value, cause, done, first_from_here: None });
        }
        for steps in events.values_mut() {
            steps.sort_by_key(|step| (step.value, step.done.unwrap_or(u64::MAX)));
            let mut first = None;
            for step in steps.iter_mut().rev() {
                first = step.done.map(|time| (time, step.cause)).into_iter().chain(first).min();
                step.first_from_here = first;
            }
        }
        Sources { links: self, timeline, events }
    }
}

/// One raise of an event, by a fence or by a call.
struct Step {
    value: u64,
    cause: Cause,
    /// When the call was made, or the fence was seen to signal.
    done: Option<u64>,
    /// The first to be done, of this step and the higher ones.
    first_from_here: Option<(u64, Cause)>,
}

pub struct Sources<'a> {
    links: &'a Links,
    timeline: &'a Timeline,
    /// The steps of each event, by rising value.
    events: HashMap<&'a str, Vec<Step>>,
}

impl Sources<'_> {
    pub fn awaited_by(&self, fence: usize) -> Option<&Awaited> {
        self.links.awaited.get(&fence)
    }

    /// The event's steps that fall short of `value`, and those that reach it.
    fn steps(&self, event: &str, value: u64) -> (&[Step], &[Step]) {
        let steps = self.events.get(self.links.name(event)).map_or(&[][..], Vec::as_slice);
        steps.split_at(steps.partition_point(|step| step.value < value))
    }

    /// What ended a wait at the time `woke`.
    pub fn cause(&self, awaited: &Awaited, woke: u64) -> Option<Cause> {
        match awaited {
            Awaited::File(file) => self.links.exporters.get(file).copied()?.map(Cause::Fence),
            // Every event starts there.
            Awaited::Value { value: 0, .. } => None,
            Awaited::Value { event, value } => {
                // A page has the value from the first raise that reaches it, but a syncobj's points signal in order.
                let lowest = self.steps(event, *value).1.first()?;
                let causes = [lowest.cause].into_iter().chain(lowest.first_from_here.map(|(_, cause)| cause));
                let begun = causes.filter(|&cause| self.timeline.place(cause).start <= woke);
                begun.min_by_key(|&cause| self.timeline.place(cause).end.abs_diff(woke))
            }
        }
    }

    pub fn standing(&self, awaited: &Awaited) -> Option<Standing> {
        let Awaited::Value { event, value } = awaited else { return None };
        let (short, enough) = self.steps(event, *value);
        let done = short.iter().chain(enough).filter(|step| step.done.is_some());
        let last = done.max_by_key(|step| (step.value, Reverse(step.done)));
        let pending = enough.iter().find(|step| step.done.is_none());
        let [last, pending] = [last, pending].map(|step| step.map(|step| (step.value, step.cause)));
        Some(Standing { awaited: *value, last, pending })
    }
}
