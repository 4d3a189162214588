//! Turns Khronos's `gl.xml` and `src/hold/allowlist.txt`, which gives the format, into the hold's GL functions.

use std::collections::{BTreeMap, BTreeSet};
use std::error::Error;
use std::fmt::Write;

use roxmltree::{Document, Node};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

pub struct Generated {
    /// A function for each command of the allowlist, which calls Mesa.
    pub calls: String,
    /// What stands in the dispatch table of a held context.
    pub entries: String,
}

/// A parameter, or a command's own name and result.
struct Value<'a> {
    name: String,
    c_type: &'a str,
    is_pointer: bool,
    length: Option<&'a str>,
}

#[derive(Clone, Copy, PartialEq)]
enum Section {
    Record,
    Now,
    Call,
}

fn children<'a>(node: Node<'a, 'a>, tag: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children().filter(move |child| child.has_tag_name(tag))
}

impl<'a> Value<'a> {
    fn parse(node: Node<'a, 'a>) -> Self {
        let text = |tag| children(node, tag).next().and_then(|child| child.text());
        let name = text("name").unwrap_or_default();
        Self {
            name: match name {
                "type" | "ref" => format!("r#{name}"),
                // That is the recorder.
                "r" => "red".to_owned(),
                _ => name.to_owned(),
            },
            c_type: text("ptype").unwrap_or("void"),
            is_pointer: node
                .children()
                .any(|child| child.is_text() && child.text().is_some_and(|text| text.contains('*'))),
            length: node.attribute("len"),
        }
    }

    /// The type in Rust of the value, or of what it points to.
    fn element(&self) -> Result<&'static str> {
        Ok(match self.c_type {
            "GLenum" | "GLuint" | "GLbitfield" => "u32",
            "GLint" | "GLsizei" => "i32",
            "GLfloat" => "f32",
            "GLdouble" => "f64",
            "GLboolean" | "GLubyte" | "GLchar" => "u8",
            "GLbyte" => "i8",
            "GLshort" => "i16",
            "GLushort" => "u16",
            "GLintptr" | "GLsizeiptr" => "isize",
            "GLeglImageOES" => "usize",
            "void" => {
                if self.is_pointer {
                    "u8"
                } else {
                    "()"
                }
            }
            other => return Err(format!("no type in Rust is known for {other}").into()),
        })
    }

    /// A pointer is passed on as its address, since it may as well be an offset into a buffer.
    fn rust_type(&self) -> Result<&'static str> {
        if self.is_pointer { Ok("usize") } else { self.element() }
    }

    /// What the recorder does about this parameter with no line in the allowlist.
    fn recording(&self) -> Result<String> {
        let name = &self.name;
        if !self.is_pointer {
            let kind = ["Texture", "Buffer", "Renderbuffer", "Sampler", "Program", "Framebuffer"];
            let kind = kind.iter().find(|kind| self.c_type == "GLuint" && kind.eq_ignore_ascii_case(name));
            return Ok(kind.map(|kind| format!("r.name({kind}, {name});")).unwrap_or_default());
        }
        let length = self.length.filter(|length| !length.contains('(')).ok_or(format!("{name} needs a size"))?;
        let (count, factor) = length.split_once('*').unwrap_or((length, "1"));
        Ok(format!("let {name} = r.copy::<[{}; {factor}]>({name}, {count})?;", self.element()?))
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    match pattern.split_once('*') {
        None => pattern == name,
        Some((start, rest)) => {
            name.strip_prefix(start).is_some_and(|name| (0..=name.len()).any(|skip| matches(rest, &name[skip..])))
        }
    }
}

/// The commands of OpenGL ES 2 and later, and of the core profile.
fn core_commands<'a>(registry: Node<'a, 'a>) -> BTreeSet<&'a str> {
    let mut names = BTreeSet::new();
    for api in ["gl", "gles2"] {
        for change in
            children(registry, "feature").filter(|it| it.attribute("api") == Some(api)).flat_map(|it| it.children())
        {
            for name in children(change, "command").filter_map(|command| command.attribute("name")) {
                if change.has_tag_name("remove") {
                    names.remove(name)
                } else {
                    names.insert(name)
                };
            }
        }
    }
    names
}

/// Each command of the allowlist, with its section and the code of all its lines.
fn parse_allowlist<'a>(text: &'a str, core: &BTreeSet<&'a str>) -> Result<BTreeMap<&'a str, (Section, String)>> {
    let (mut commands, mut section) = (BTreeMap::new(), Section::Record);
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let (patterns, code) = line.split_once(':').unwrap_or((line, ""));
        for pattern in patterns.split_whitespace() {
            let names: Vec<_> = match pattern {
                "[now]" | "[call]" => {
                    section = if pattern == "[now]" { Section::Now } else { Section::Call };
                    continue;
                }
                _ if pattern.contains('*') => core.iter().copied().filter(|name| matches(pattern, name)).collect(),
                _ => vec![pattern],
            };
            names.first().ok_or(format!("no command matches {pattern}"))?;
            for name in names {
                let (first, all) = commands.entry(name).or_insert((section, String::new()));
                (*first == section).then(|| *all += code).ok_or(format!("{name} is in two sections"))?;
            }
        }
    }
    Ok(commands)
}

pub fn generate(xml: &str, allowlist: &str) -> Result<Generated> {
    let document = Document::parse(xml)?;
    let registry = document.root_element();
    let commands = children(registry, "commands").flat_map(|commands| children(commands, "command"));
    let commands: BTreeMap<_, _> = commands
        .filter_map(|it| children(it, "proto").next().map(Value::parse).map(|own| (own.name.clone(), (own, it))))
        .collect();
    let allowed = parse_allowlist(allowlist, &core_commands(registry))?;

    let (mut calls, mut entries, mut table) = (String::new(), String::new(), String::new());
    for (index, (name, (section, code))) in allowed.iter().enumerate() {
        let (own, node) = commands.get(*name).ok_or(format!("gl.xml has no {name}"))?;
        let (parameters, result): (Vec<_>, _) =
            (children(*node, "param").map(Value::parse).collect(), own.rust_type()?);
        let list =
            |each: &dyn Fn(&Value<'_>) -> Result<String>| parameters.iter().map(each).collect::<Result<String>>();
        let declared = list(&|value| Ok(format!("{}: {}, ", value.name, value.rust_type()?)))?;
        let passed = list(&|value| Ok(format!("{}, ", value.name)))?;
        let (signature, call) = (format!("({declared}) -> {result}"), format!("gl::{name}({passed})"));
        let address = format!("transmute::<usize, unsafe extern \"C-unwind\" fn{signature}>(address({index}))");
        writeln!(calls, "pub unsafe fn {name}{signature} {{ unsafe {{ {address}({passed}) }} }}")?;

        let attempt = match section {
            Section::Call => continue,
            Section::Now => {
                format!("run_now(\"{name}\", |now| {{ let call = gl::{name}; let run = || {call}; {code} }})")
            }
            Section::Record => {
                let by_hand = |value: &Value<'_>| code.contains(&format!("let {} =", value.name));
                let generated = list(&|value| if by_hand(value) { Ok(String::new()) } else { value.recording() });
                let generated = generated.map_err(|error| format!("{name}: {error}"))?;
                format!("record(\"{name}\", |r| {{ {generated} {code} r.call(move || {call}) }})")
            }
        };
        writeln!(entries, "unsafe extern \"C-unwind\" fn {name}{signature} {{")?;
        writeln!(entries, "    unsafe {{ {attempt}.unwrap_or_else(|| {call}) }}\n}}")?;
        writeln!(table, "    place({index}, {name} as *const ());")?;
    }
    let names = |names: Vec<&str>| format!("\"{}\\0\"", names.join("\\0"));
    writeln!(calls, "pub const ALLOWED: &str = {};", names(allowed.keys().copied().collect()))?;
    writeln!(calls, "pub const ALL: &str = {};", names(commands.keys().map(String::as_str).collect()))?;
    writeln!(entries, "pub fn for_each(mut place: impl FnMut(usize, *const ())) {{\n{table}}}")?;
    Ok(Generated { calls, entries })
}
