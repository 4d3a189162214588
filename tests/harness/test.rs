//! The declaration of a test.

use std::time::Duration;

use crate::gpu::{self, Driver};
use crate::submits::INTERPOSER;
use crate::{CProgram, Machine, Need};

/// A [`Test`] that is named after its function.
#[macro_export]
macro_rules! test {
    ($function:path) => {
        $crate::Test::new(stringify!($function), $function)
    };
}

/// A list of [`test!`]s, each with any of [`Test`]'s methods after its name.
#[macro_export]
macro_rules! tests {
    ($($function:ident $(.$method:ident($($argument:expr),*))*),* $(,)?) => {
        vec![$($crate::test!($function)$(.$method($($argument),*))*),*]
    };
}

/// A function that passes by returning, with the conditions in which to run it.
#[derive(Clone)]
#[must_use]
pub struct Test {
    pub(crate) name: String,
    pub(crate) body: fn(),
    pub(crate) needs: Vec<Need>,
    pub(crate) env: Vec<(String, String)>,
    pub(crate) programs: Vec<CProgram>,
    pub(crate) time_limit: Duration,
    pub(crate) shares_process: bool,
    pub(crate) usually_on: Option<&'static [Machine]>,
    pub(crate) lists_devices: bool,
    variants: Vec<Variant>,
}

#[derive(Clone)]
struct Variant {
    name: String,
    env: Vec<(&'static str, &'static str)>,
    needs: Vec<Need>,
}

impl Test {
    pub fn new(name: &str, body: fn()) -> Self {
        Self {
            name: name.to_owned(),
            body,
            needs: Vec::new(),
            env: Vec::new(),
            programs: Vec::new(),
            time_limit: Duration::from_secs(if crate::is_long_run() { 3600 } else { 180 }),
            shares_process: false,
            usually_on: None,
            lists_devices: false,
            variants: Vec::new(),
        }
    }

    /// The test is ignored where a need is not expected, and fails where it is expected and not met.
    pub fn needs(mut self, needs: &[Need]) -> Self {
        self.needs.extend(needs);
        self
    }

    pub fn env(mut self, name: &str, value: impl Into<String>) -> Self {
        self.env.push((name.to_owned(), value.into()));
        self
    }

    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.time_limit = limit;
        self
    }

    /// Builds a program first, even where the test is ignored: a run on the host then leaves it ready for the guests.
    pub fn builds(mut self, program: CProgram) -> Self {
        self.programs.push(program);
        self
    }

    /// In a guest, where starting Mesa takes seconds, lets the test follow others of this kind in one process.
    ///
    /// It must not mind what they left alive, nor change anything for the whole process. A failure ends the process.
    pub fn shares_process(mut self) -> Self {
        self.shares_process = true;
        self
    }

    /// A test with variants runs once for each, as `NAME::VARIANT`, and not on its own.
    pub fn variant(mut self, name: &'static str, env: &[(&'static str, &'static str)], needs: &[Need]) -> Self {
        self.variants.push(Variant { name: name.to_owned(), env: env.to_vec(), needs: needs.to_vec() });
        self
    }

    /// A variant for each source of pending sync_files.
    pub fn on_pending_sources(self) -> Self {
        self.variant("host", &[], &[Need::Gpu])
            // Where it is there, a software renderer picks sw_sync unasked.
            .variant("sw_sync", &[], &[Need::Llvmpipe, Need::SwSync])
            .variant("vgem", &[("FENCELINE_FENCES", "vgem")], &[Need::Vgem])
    }

    /// A variant for each source of sync_files.
    pub fn on_all_sources(self) -> Self {
        self.on_pending_sources().variant(
            "wait",
            &[("FENCELINE_FENCES", "wait")],
            &[Need::Llvmpipe, Need::NativeFences, Need::Udmabuf],
        )
    }

    /// A variant for each of these GPU drivers. It opens its display with [`gpu::display`].
    pub fn on_drivers(self, drivers: &[Driver]) -> Self {
        let add = |test: Self, &driver: &Driver| {
            let env = [driver.settings(), &[(gpu::VARIABLE, driver.name())]].concat();
            test.variant(driver.name(), &env, &[Need::Driver(driver)])
        };
        drivers.iter().fold(self.builds(INTERPOSER), add)
    }

    /// Repeats each variant so far with Mesa alone, as `NAME::VARIANT::mesa`.
    pub fn also_on_mesa(mut self) -> Self {
        assert!(!self.variants.is_empty(), "{} has no variant to repeat", self.name);
        for mut variant in self.variants.clone() {
            variant.name += "::mesa";
            variant.env.push(("FENCELINE_DISABLE", "1"));
            self.variants.push(variant);
        }
        self
    }

    pub(crate) fn expand(mut self) -> Vec<Self> {
        let variants = std::mem::take(&mut self.variants);
        if variants.is_empty() {
            return vec![self];
        }
        let apply = |variant: Variant| {
            // The variant's needs go first, so that a skipped test names the driver that it lacks.
            let test = Self { name: format!("{}::{}", self.name, variant.name), needs: variant.needs, ..self.clone() };
            let test = test.needs(&self.needs);
            variant.env.into_iter().fold(test, |test, (name, value)| test.env(name, value))
        };
        variants.into_iter().map(apply).collect()
    }
}
